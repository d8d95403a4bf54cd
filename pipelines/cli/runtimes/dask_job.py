"""The commands with `--scheduler`, on the machine that gives the job to a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import click

from streamcore.connectors.extras import require_extra
from streamcore.connectors.output.writers import refuse_overwriting
from streamcore.engines.core_sets import CoreSet
from streamcore.pipelines.capabilities import DASK, require_options
from streamcore.pipelines.cli.cleaning import CleanOutput, OtherRecords
from streamcore.pipelines.cli.embedding import sum_up_embedding
from streamcore.pipelines.cli.flags import keywords
from streamcore.pipelines.cli.interrupts import ctrl_c
from streamcore.pipelines.cli.output import Output, files_named
from streamcore.pipelines.cli.runtimes.file_job import (
    FileCluster,
    LaterPasses,
    clean_files,
    embed_files,
    pair_with_vectors,
    select_files,
    shuffled_job,
)
from streamcore.pipelines.cli.terminal import progress, say
from streamcore.pipelines.drivers.flow.files import ClusterJob, FileJob
from streamcore.pipelines.drivers.flow.inputs import list_inputs
from streamcore.pipelines.job import Job


def run_on_cluster(address: str, paths: Sequence[str], given: dict[str, Any]) -> int:
    require_extra("dask", "distributed")
    require_options(given, DASK)
    setup = shuffled_job(given)
    others = OtherRecords.take_from(given)
    later = LaterPasses.take_from(given)
    output = Output.take_from(given, [*paths, *files_named(given)], later.assign, *others)
    with _cluster_at(address, paths, setup, output.quiet) as cluster:
        select_files(*pair_with_vectors(cluster, setup, given["vectors"]), later, output, others)
    return 0


def clean_on_cluster(address: str, paths: Sequence[str], given: dict[str, Any]) -> None:
    require_extra("dask", "distributed")
    require_options(given, DASK)
    output = CleanOutput.take_from(given, [*paths, *files_named(given)])
    vectors = given.pop("vectors")
    setup = Job.for_files((), **keywords(given), k=1, clean=True)
    with _cluster_at(address, paths, setup, output.quiet) as cluster:
        paired, setup = pair_with_vectors(cluster, setup, vectors)
        output.deliver(setup, clean_files(paired, setup))


def embed_on_cluster(address: str, paths: Sequence[str], output: str, quiet: bool, **given: Any) -> None:
    require_extra("dask", "distributed")
    refuse_overwriting([output], paths)
    setup = Job.of(k=1, embed=True, **given)
    with _cluster_at(address, paths, setup, quiet) as cluster:
        written = embed_files(cluster, setup, output)
    if not quiet:
        sum_up_embedding(written, output, setup)


def core_set_on_cluster(
    address: str, paths: Sequence[str], quiet: bool, **options: Any
) -> tuple[CoreSet, list[str]]:
    """What a job with these options keeps of the files, and the notices of reading them."""
    require_extra("dask", "distributed")
    setup = Job.for_files((), **options, shuffle=True)
    with _cluster_at(address, paths, setup, quiet) as cluster:
        inputs = cluster.inputs
        job = FileJob(setup, inputs.files[0], inputs.size, False, saving=True)
        found = job.output(cluster.run(job))
        inputs.require_unchanged()
        return found.core_set(), [*inputs.notices, *found.notices]


@contextmanager
def _cluster_at(address: str, paths: Sequence[str], setup: Job, quiet: bool) -> Iterator[FileCluster]:
    from streamcore.pipelines.dask import ClusterFailed, connect

    inputs = list_inputs(paths, setup.options, DASK).with_absolute_paths()

    def run(job: ClusterJob) -> Callable[[int], bytes]:
        folder = mkdtemp(dir=temporary)
        try:
            with progress(quiet) as advance, connect(address, advance, str if quiet else say) as flow:
                for answers in job.run(flow, inputs.files):
                    for (_, number), data in flow.elements(answers):
                        Path(folder, str(number)).write_bytes(data)
        except ClusterFailed as failure:
            raise click.ClickException(str(failure)) from failure
        return lambda number: Path(folder, str(number)).read_bytes()

    with ctrl_c.wind_down("ending the job"), TemporaryDirectory(prefix="streamcore-") as temporary:
        yield FileCluster(inputs, run)
