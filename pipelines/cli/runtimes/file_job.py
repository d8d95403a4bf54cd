"""What the commands that give files to many workers do before and after the job."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from streamcore.connectors.files.places import Opener
from streamcore.options import TABLE
from streamcore.pipelines.cleaning.inspecting import Inspector
from streamcore.pipelines.cleaning.passes import Findings, first_pass, second_pass
from streamcore.pipelines.cli.cleaning import OtherRecords
from streamcore.pipelines.cli.flags import keywords
from streamcore.pipelines.cli.output import Outcome, Output
from streamcore.pipelines.drivers.flow.cleaning import CleaningJob
from streamcore.pipelines.drivers.flow.files import FileJob, count_nothing
from streamcore.pipelines.drivers.flow.inputs import ClusterInputs
from streamcore.pipelines.drivers.flow.splits import WholeReader
from streamcore.pipelines.job import Job


class FileCluster(NamedTuple):
    """A runtime, with the files that it is to read."""

    inputs: ClusterInputs
    run: Callable[[FileJob | CleaningJob], Callable[[int], bytes]]
    """It runs a job to its end, and gives a function that fetches what the job left at a number."""
    opener: Opener | None = None
    count_metrics: Callable[..., None] = count_nothing


def shuffled_job(given: dict[str, Any]) -> Job:
    chosen = {name: value for name, value in given.items() if name in TABLE}
    return Job.for_files((), initial=given["initial"], **keywords(chosen) | {"shuffle": True})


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
    cluster: FileCluster, setup: Job, certify: bool, output: Output, others: OtherRecords
) -> None:
    others.check(setup)
    files = cluster.inputs.files
    setup.foretell_wait(files, cluster.opener, " on one machine like this")
    findings = clean_files(cluster, setup) if setup.options.cleans_first else None
    job = replace(
        _file_job(cluster, second_pass(setup, findings) if findings else setup),
        keeps_baseline=output.wants_baseline,
        certifying=certify,
        saving=bool(output.save),
    ).with_references(files)
    found = job.output(files, cluster.run(job))
    cluster.inputs.require_unchanged()
    notices = [*cluster.inputs.notices, *found.notices]
    outcome = Outcome(found.answer, found.layout, found.records, found.skipped, notices)
    if findings or others.rest:
        outcome = others.save(job.setup, findings, WholeReader(files, job.setup, cluster.opener), outcome)
    output.deliver(outcome, found.core_set)


def _file_job(cluster: FileCluster, setup: Job) -> FileJob:
    inputs = cluster.inputs
    return FileJob(setup, inputs.files[0], inputs.size, False, cluster.opener, cluster.count_metrics)
