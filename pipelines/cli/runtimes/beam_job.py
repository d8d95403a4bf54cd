"""`streamcore beam`, on the machine that launches the job and receives its answer."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any, Literal

import click
from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from streamcore.connectors.files.listing import ListedFile
from streamcore.connectors.output.writers import refuse_overwriting
from streamcore.errors import InputError
from streamcore.pipelines.beam.file_systems import is_remote, list_with_beam, opened, require_file_system
from streamcore.pipelines.beam.files import SelectFromFiles
from streamcore.pipelines.beam.flow import count
from streamcore.pipelines.beam.launching import JobFailed, Launch, logging_to
from streamcore.pipelines.capabilities import BEAM, require_options
from streamcore.pipelines.cli.cleaning import CleanOutput, OtherRecords
from streamcore.pipelines.cli.embedding import sum_up_embedding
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
from streamcore.pipelines.cli.terminal import say
from streamcore.pipelines.drivers.flow.files import ClusterJob, FileJob
from streamcore.pipelines.drivers.flow.inputs import list_inputs
from streamcore.pipelines.drivers.flow.values import CONCLUSION

Tell = Callable[[str], None]

_STORES = ("apache_beam.io", "azure", "botocore", "google")
"""The packages whose errors, none of them an OSError, tell of a missing object or a lack of access."""


def run_beam(patterns: Sequence[str], given: dict[str, Any], arguments: Sequence[str]) -> None:
    require_options(given, BEAM)
    tell: Tell = (lambda _: None) if given["quiet"] else say
    try:
        with logging_to(tell), TemporaryDirectory(prefix="streamcore-") as folder, ExitStack() as launched:

            def launches() -> Iterator[Launch]:
                while True:
                    yield launched.enter_context(closing(Launch(arguments, folder, patterns)))

            later = launches()
            first = next(later)
            if first.dry_run:
                _validate(patterns, given, first, tell)
            else:
                _run(patterns, given, chain([first], later), folder, tell)
    except JobFailed as failure:
        raise click.ClickException(str(failure)) from failure
    except Exception as error:
        if not type(error).__module__.startswith(_STORES):
            raise
        raise click.ClickException(f"the file system failed: {error}") from error


def _run(
    patterns: Sequence[str], given: dict[str, Any], launches: Iterator[Launch], folder: str, tell: Tell
) -> None:
    """Cleaning and selecting are a job each."""
    task = _task_of(given)
    setup = shuffled_job(given if task == "select" else given | {"k": 1})
    inputs = list_inputs(patterns, setup.options, BEAM, list_with_beam, opened)
    local = [pattern for pattern in patterns if not is_remote(pattern)]
    read = [*local, *(file.path for file in inputs.files), *files_named(given)]
    uploads = _redirect_outputs(given, read, folder)
    for path in files_named(given):
        require_file_system(path)

    def run(job: ClusterJob) -> Callable[[int], bytes]:
        launch = next(launches)
        launch.pipeline | SelectFromFiles(inputs.files, job, launch.answer)
        launch.run(tell)
        if not launch.answer.has(CONCLUSION):
            raise JobFailed(
                "the job's answer is out of reach. Pass a --temp_location that its workers share."
            )
        return launch.answer.read

    cluster = FileCluster(inputs, run, opened, count)
    if task == "embed":
        shown_as = next(iter(uploads), given["output"])
        refuse_overwriting([given["output"]], read)
        written = embed_files(cluster, setup, given["output"])
        if not given["quiet"]:
            sum_up_embedding(written, shown_as, setup)
    elif task == "clean":
        cleaned = CleanOutput.take_from(given, read)
        cluster, setup = pair_with_vectors(cluster, setup, given["vectors"])
        cleaned.deliver(setup, clean_files(cluster, setup))
    else:
        others = OtherRecords.take_from(given)
        later = LaterPasses.take_from(given)
        output = Output.take_from(given, read, later.assign, *others)
        select_files(*pair_with_vectors(cluster, setup, given["vectors"]), later, output, others)
    for path, local_file in uploads.items():
        _upload(local_file, path)


def _task_of(given: dict[str, Any]) -> Literal["select", "clean", "embed"]:
    """It selects, unless it is asked to clean or to embed, and for nothing that only a selection has."""
    if any(
        given[name] for name in ("k", "until", "budget", "per_group", "save", "rest", "certify", "assign")
    ):
        return "select"
    if any(given[name] for name in ("clean", "against", "drop_outliers")):
        return "clean"
    writes_only_output = given["output"] and not any(given[name] for name in ("json", "report", "dropped"))
    if (given["embed"] or given["model"]) and writes_only_output and not given["vectors"]:
        return "embed"
    return "select"


def _validate(patterns: Sequence[str], given: dict[str, Any], launch: Launch, tell: Tell) -> None:
    """A dry run touches no input, so that it needs neither network nor credentials."""
    setup = shuffled_job(given if _task_of(given) == "select" else given | {"k": 1})
    files = list(map(ListedFile, patterns))
    job = FileJob(setup, files[0], 0, setup.options.format == "edges", opened, count)
    launch.pipeline | SelectFromFiles(files, job, launch.answer)
    launch.run(tell)
    staging = f", and would stage {launch.wheel}" if launch.wheel else ""
    tell(f"dry run: the Dataflow job is valid{staging}. Nothing was read or launched.")


def _redirect_outputs(given: dict[str, Any], inputs: Sequence[str], folder: str) -> dict[str, str]:
    """Point outputs that are on other file systems at local files, and return those by their real paths."""
    uploads: dict[str, str] = {}
    for name in ("output", "save", "report", "dropped", "rest", "assign"):
        if (path := given[name]) and is_remote(path):
            require_file_system(path)
            if path in inputs or path in uploads:
                raise InputError(f"{path}: this is an input or another output already. Name another file.")
            given[name] = uploads[path] = os.path.join(folder, f"{name}-{path.rpartition('/')[2]}")
    return uploads


def _upload(written: str, path: str) -> None:
    raw = CompressionTypes.UNCOMPRESSED
    try:
        with open(written, "rb") as file, FileSystems.create(path, compression_type=raw) as target:
            shutil.copyfileobj(file, target)
    except Exception as error:  # Each file system has its own, and the job may have taken hours.
        kept = shutil.copy(written, mkdtemp(prefix="streamcore-"))
        raise JobFailed(f"{path}: it could not be written ({error}). It is kept in {kept}.") from error
