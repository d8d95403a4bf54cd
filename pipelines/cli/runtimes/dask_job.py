"""`streamcore select --scheduler`, on the machine that gives the job to a Dask cluster."""

import os
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from streamcore.connectors.extras import require_extra
from streamcore.connectors.source import Source
from streamcore.errors import InputError, mention, phrase
from streamcore.pipelines.cli.output import Output, files_named
from streamcore.pipelines.cli.runtimes.file_job import deliver, job_for, shuffled_options
from streamcore.pipelines.cli.terminal import progress, say
from streamcore.pipelines.drivers.flow.files import FileJob

_NOT_ON_A_CLUSTER = ("checkpoint", "checkpoint_every", "vectors", "assign")


def run_on_cluster(address: str, inputs: Sequence[str], given: dict[str, Any]) -> int:
    require_extra("dask", "distributed")
    from streamcore.pipelines.dask import ClusterFailed, connected

    for name in (name for name in _NOT_ON_A_CLUSTER if given.get(name)):
        raise InputError(phrase("{} does not go with {scheduler}", mention(name)), "Leave one of them out.")
    options = shuffled_options(given)
    output = Output.taken_from(given, [*inputs, *files_named(given)])
    source = Source(inputs, options)
    if source.bytes_total is None:
        raise InputError("a cluster's workers cannot read a pipe", "Pass a file that they all can see.")
    if any(place.partitions or place.container for place in source.places):
        problem = "a cluster's workers read plain files, and not archives or the columns in folders' names"
        raise InputError(problem, phrase("Name the files, or leave out {scheduler}."))
    files = [place.name for place in source.places] if any(place.found for place in source.places) else inputs
    # The workers have other working directories.
    paths = [os.path.abspath(path) if os.path.exists(path) else path for path in files]
    job = job_for(FileJob(options, paths[0], source.bytes_total, False), paths, given, output)
    with TemporaryDirectory(prefix="streamcore-") as folder:
        try:
            with (
                progress(output.quiet) as advance,
                connected(address, advance, str if output.quiet else say) as flow,
            ):
                for answers in job.run(flow, paths):
                    for (_, number), data in flow.elements(answers):
                        Path(folder, str(number)).write_bytes(data)
        except ClusterFailed as failure:
            raise click.ClickException(str(failure)) from failure
        deliver(job.output(paths, lambda number: Path(folder, str(number)).read_bytes()), output)
    return 0
