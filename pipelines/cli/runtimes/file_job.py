"""What the commands that give files to many workers do before and after the job."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from streamcore.connectors.files.places import Opener
from streamcore.connectors.output.assignments import format_of
from streamcore.connectors.output.vectors import EmbeddedRecords
from streamcore.connectors.output.writers import atomic
from streamcore.connectors.shared_vectors import SharedVectors
from streamcore.connectors.stages.chain import Stages
from streamcore.connectors.stages.keep import EmbedAndHash
from streamcore.connectors.vector_files import VectorFileHeader
from streamcore.errors import InputError
from streamcore.options import TABLE
from streamcore.pipelines.cleaning.inspecting import Inspector
from streamcore.pipelines.cleaning.passes import Findings, first_pass, second_pass
from streamcore.pipelines.cli.cleaning import OtherRecords
from streamcore.pipelines.cli.flags import keywords
from streamcore.pipelines.cli.output import Outcome, Output
from streamcore.pipelines.drivers.flow.cleaning import CleaningJob
from streamcore.pipelines.drivers.flow.counting import CountingJob
from streamcore.pipelines.drivers.flow.files import ClusterJob, FileJob, count_nothing
from streamcore.pipelines.drivers.flow.inputs import ClusterInputs
from streamcore.pipelines.drivers.flow.passes.assigning import save_assignments
from streamcore.pipelines.drivers.flow.passes.embedding import EmbeddingJob, read_embedded
from streamcore.pipelines.drivers.flow.splits import WholeReader
from streamcore.pipelines.embedding import Written, id_column_of, vector_writer
from streamcore.pipelines.job import Job
from streamcore.results.certificate import is_worth_certifying


class FileCluster(NamedTuple):
    """A runtime, with the files that it is to read."""

    inputs: ClusterInputs
    run: Callable[[ClusterJob], Callable[[int], bytes]]
    """It runs a job to its end, and gives a function that fetches what the job left at a number."""
    opener: Opener | None = None
    count_metrics: Callable[..., None] = count_nothing
    first_records: Mapping[tuple[int, int], int] = {}
    """See `FileJob`."""


class LaterPasses(NamedTuple):
    """What the workers are to do with the items once they have the picks."""

    certify: bool
    assign: str | None

    @staticmethod
    def take_from(given: dict[str, Any]) -> "LaterPasses":
        passes = LaterPasses(given.pop("certify"), given.pop("assign"))
        if passes.assign is not None:
            format_of(passes.assign)
        return passes


def shuffled_job(given: dict[str, Any]) -> Job:
    chosen = {name: value for name, value in given.items() if name in TABLE}
    return Job.for_files((), initial=given["initial"], **keywords(chosen) | {"shuffle": True})


def pair_with_vectors(cluster: FileCluster, setup: Job, path: str | None) -> tuple[FileCluster, Job]:
    """Where there are vectors, a first job numbers their rows and the records."""
    if path is None:
        return cluster, setup
    vectors = SharedVectors(path, setup.options)
    setup = Job.from_options(vectors.with_metric(setup.options), setup.references, None, vectors)
    try:
        WholeReader(cluster.inputs.files[:1], setup, cluster.opener)
    except InputError as error:
        raise vectors.explain(error) from error
    job = CountingJob(_file_job(cluster, setup), vectors)
    return cluster._replace(first_records=job.number(cluster.run(job))), setup


def embed_files(cluster: FileCluster, setup: Job, output: str) -> Written:
    write = vector_writer(output)
    setup = replace(setup, stages=Stages((EmbedAndHash(setup.options),)))
    first = WholeReader(cluster.inputs.files[:1], setup, cluster.opener)
    reading, batches = read_embedded(cluster.run(EmbeddingJob(_file_job(cluster, setup))))
    cluster.inputs.require_unchanged()
    width = next(batches()).vectors.shape[1]
    header = VectorFileHeader(str(setup.options.model), id_column_of(first))
    with atomic(output) as file:
        rows = write(file, EmbeddedRecords(batches, EmbedAndHash.rows_of, width, reading.records, header))
    made = reading.records - reading.skipped
    notices = [*cluster.inputs.notices, *reading.notices]
    return Written(first.layout.description, reading.records, reading.skipped, rows, width, 0, made, notices)


def clean_files(cluster: FileCluster, setup: Job) -> Findings:
    """The first pass of cleaning. This machine reads only the first records, to see what they are."""
    files = cluster.inputs.files
    reading = _file_job(cluster, first_pass(setup))
    source = WholeReader(files, reading.setup, cluster.opener)
    job = CleaningJob(reading, Inspector.of(setup, next(source.batches())))
    findings = job.findings(cluster.run(job))
    cluster.inputs.require_unchanged()
    return replace(
        findings, source=source, reading_notices=[*cluster.inputs.notices, *findings.reading_notices]
    )


def select_files(
    cluster: FileCluster, setup: Job, later: LaterPasses, output: Output, others: OtherRecords
) -> None:
    others.check(setup)
    files = cluster.inputs.files
    setup.foretell_wait(files, cluster.opener, " on one machine like this")
    findings = clean_files(cluster, setup) if setup.options.cleans_first else None
    if findings:
        # The drops are known by record number, so even the pass that counts needs the right numbers.
        cluster = cluster._replace(first_records=findings.first_records)
    job = replace(
        _file_job(cluster, second_pass(setup, findings) if findings else setup),
        keeps_baseline=output.wants_baseline,
        certifying=later.certify,
        assigning=bool(later.assign),
        saving=bool(output.save),
    ).with_references(files)
    fetch = cluster.run(job)
    cluster.inputs.require_unchanged()
    found = job.output(fetch)
    answer = save_assignments(later.assign, found.answer, fetch) if later.assign else found.answer
    notices = [*cluster.inputs.notices, *found.notices]
    can_certify = is_worth_certifying(answer.plan)
    outcome = Outcome(answer, found.layout, found.records, found.skipped, notices, can_certify=can_certify)
    if findings or others.rest:
        outcome = others.save(job.setup, findings, WholeReader(files, job.setup, cluster.opener), outcome)
    output.deliver(outcome, found.core_set)


def _file_job(cluster: FileCluster, setup: Job) -> FileJob:
    inputs = cluster.inputs
    return FileJob(
        setup,
        inputs.files[0],
        inputs.size,
        False,
        cluster.opener,
        cluster.count_metrics,
        first_records=cluster.first_records,
    )
