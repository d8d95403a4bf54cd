"""`streamcore select --scheduler`, on the machine that gives the job to a Dask cluster."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from streamcore.connectors.extras import require_extra
from streamcore.pipelines.capabilities import DASK, require_options
from streamcore.pipelines.cli.output import Output, files_named
from streamcore.pipelines.cli.runtimes.file_job import deliver, job_for, shuffled_job
from streamcore.pipelines.cli.terminal import progress, say
from streamcore.pipelines.drivers.flow.files import FileJob
from streamcore.pipelines.drivers.flow.inputs import list_inputs


def run_on_cluster(address: str, paths: Sequence[str], given: dict[str, Any]) -> int:
    require_extra("dask", "distributed")
    from streamcore.pipelines.dask import ClusterFailed, connect

    require_options(given, DASK)
    setup = shuffled_job(given)
    output = Output.take_from(given, [*paths, *files_named(given)])
    inputs = list_inputs(paths, setup.options, DASK).with_absolute_paths()
    job = job_for(FileJob(setup, inputs.files[0], inputs.size, False), inputs, given, output)
    with TemporaryDirectory(prefix="streamcore-") as folder:
        try:
            with (
                progress(output.quiet) as advance,
                connect(address, advance, str if output.quiet else say) as flow,
            ):
                for answers in job.run(flow, inputs.files):
                    for (_, number), data in flow.elements(answers):
                        Path(folder, str(number)).write_bytes(data)
        except ClusterFailed as failure:
            raise click.ClickException(str(failure)) from failure
        deliver(job, inputs, lambda number: Path(folder, str(number)).read_bytes(), output)
    return 0
