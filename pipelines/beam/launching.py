"""Running a job for the command line: choose the runner, stage our code, and tell a failure in one line."""

import io
import logging
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress
from typing import Any

import apache_beam as beam
import grpc  # type: ignore[import-untyped]
from apache_beam.io.filesystem import BeamIOError
from apache_beam.io.filesystems import FileSystems
from apache_beam.options import pipeline_options as views

from streamcore.errors import InputError, phrase
from streamcore.pipelines.beam import wheel
from streamcore.pipelines.beam.file_systems import is_remote
from streamcore.pipelines.beam.files import AnswerFiles

_LOCAL = ("direct", "directrunner", "switchingdirectrunner", "fnapirunner")


class JobFailed(Exception):
    """For a reason other than the input. The message is one line."""


class Launch:
    """Beam's options, checked and completed. `folder` is a temporary one, to be kept until the job ends."""

    def __init__(self, arguments: Sequence[str], folder: str, inputs: Sequence[str] = ()) -> None:
        options = _parse_options(arguments)
        self._options = options
        runner = options.view_as(views.StandardOptions).runner or "direct"
        self.local = runner.rpartition(".")[2].lower() in _LOCAL
        mode = options.view_as(views.DirectOptions).direct_running_mode
        environment = options.view_as(views.PortableOptions).environment_type
        in_this_process = environment == "LOOPBACK" if environment else "prism" in runner.lower()
        self._has_local_workers = mode != "in_memory" if self.local else in_this_process
        if "dask" in runner.lower():
            problem = "Beam's DaskRunner cannot run this job"
            raise InputError(problem, phrase("Use `streamcore select` with {scheduler:ADDRESS}."))
        self.dataflow = "dataflow" in runner.lower()
        self.dry_run = self.dataflow and bool(options.view_as(views.TestOptions).dry_run)
        cloud = options.view_as(views.GoogleCloudOptions)
        if self.dataflow:
            _check_dataflow(cloud.temp_location or "", () if self.dry_run else inputs)
        if cloud.template_location:
            raise InputError(
                "this command waits for the answer, so it cannot make a template. Use Select in a pipeline."
            )
        # Without a shared place, the workers are taken to be on this machine.
        shared = folder if self.local else cloud.temp_location or folder
        # Each look at a file's head or for a line's end would fetch 16 MB. Larger reads are not cut up.
        cloud.gcs_read_buffer_size_bytes = cloud.gcs_read_buffer_size_bytes or 2**20
        self.destination = f"{shared.rstrip('/')}/streamcore-{secrets.token_hex(8)}.answer"
        self.answer = AnswerFiles(self.destination)
        self.wheel = None if self.local or in_this_process else _stage_wheel(options, folder)
        if self.local:
            # DirectRunner would download Prism, which listens on every interface. It never does so for a
            # pipeline that allows unsafe triggers, of which ours has none.
            options.view_as(views.TypeOptions).allow_unsafe_triggers = True
        with _report_bad_options():
            self.pipeline = beam.Pipeline("DirectRunner" if self.local else runner, options)

    def run(self, tell: Callable[[str], None]) -> Any:
        """Wait for the job, and return Beam's result."""
        result = None
        try:
            with ExitStack() as stack:
                if self._has_local_workers:
                    stack.enter_context(on_loopback())
                    stack.enter_context(_hold_stderr())
                result = self.pipeline.run()
                if self.dataflow and not self.dry_run:
                    tell(f"Dataflow job {result.job_id()} has started. Ctrl-C cancels it.")
                result.wait_until_finish()
        except KeyboardInterrupt:
            if result is not None and not self.local:
                result.cancel()
            raise
        except MemoryError:
            raise
        except Exception as error:
            if reported := self.answer.reported():
                raise reported from error
            said = f"{type(error).__name__}: {error}".strip().splitlines()[-1]
            raise JobFailed(f"the job failed: {said}") from error
        if result.state != "DONE":
            raise JobFailed(f"the job ended as {result.state}. See the runner's log.")
        return result

    def close(self) -> None:
        shutil.rmtree(self.pipeline.local_tempdir, ignore_errors=True)
        if not self.dry_run:
            with suppress(BeamIOError):
                (written,) = FileSystems.match([f"{self.destination}.*"])
                FileSystems.delete([file.path for file in written.metadata_list])


@contextmanager
def logging_to(tell: Callable[[str], None]) -> Iterator[None]:
    """Beam's warnings, a line each. Its errors are pages of traceback, and `Launch.run` raises their gist."""

    class Lines(logging.Handler):
        """Tells the first line of each warning."""

        def emit(self, record: logging.LogRecord) -> None:
            line = record.getMessage().strip().partition("\n")[0]
            # Worker processes warn at every start, and Beam of every wheel, even one of pure Python.
            if (
                record.levelno == logging.WARNING
                and not line.startswith("Worker:")
                and wheel.NAME not in line
            ):
                tell(f"beam: {line}")

    # It warns that it starts Prism, and again that it stops it, as Python exits.
    logging.getLogger("apache_beam.utils.subprocess_server").setLevel(logging.ERROR)
    root = logging.getLogger()
    before = root.handlers
    root.handlers = [Lines()]
    try:
        yield
    finally:
        root.handlers = before


def _check_dataflow(temp_location: str, inputs: Sequence[str]) -> None:
    if not temp_location.startswith("gs://"):
        raise InputError(
            "the job needs a folder to write its answer to. Pass --temp_location=gs://BUCKET/FOLDER."
        )
    for path in inputs:
        if not is_remote(path):
            raise InputError(
                f"{path}: Dataflow's workers cannot read this machine's files. Copy it to gs://."
            )


def _parse_options(arguments: Sequence[str]) -> Any:
    said = io.StringIO()
    try:
        with redirect_stderr(said):
            options = views.PipelineOptions(list(arguments))
            options.get_all_options()
    except SystemExit as error:
        raise InputError(f"Beam's options: {said.getvalue().rpartition('error: ')[2].strip()}.") from error
    return options


@contextmanager
def _report_bad_options() -> Iterator[None]:
    try:
        yield
    except (ValueError, ImportError, AttributeError) as error:
        raise InputError(f"Beam's options: {' '.join(str(error).split())}") from error


def _stage_wheel(options: Any, folder: str) -> str | None:
    """Have Beam send our wheel to the workers, and return its name. None if the user has another way."""
    setup = options.view_as(views.SetupOptions)
    packages = setup.extra_packages or []
    if options.view_as(views.WorkerOptions).sdk_container_image or any(wheel.NAME in p for p in packages):
        return None
    setup.extra_packages = [*packages, wheel.write_wheel(folder)]
    return str(os.path.basename(setup.extra_packages[-1]))


@contextmanager
def on_loopback() -> Iterator[None]:
    """The servers that Beam starts here have no authentication, and no option keeps them on loopback.

    This goes beyond Beam's public interface, so pyproject.toml pins the tested versions.
    """
    make = grpc.server

    def server(*arguments: Any, **keywords: Any) -> Any:
        made = make(*arguments, **keywords)
        listen = made.add_insecure_port
        made.add_insecure_port = lambda address: listen(address.replace("[::]", "localhost"))
        return made

    grpc.server = server
    try:
        yield
    finally:
        grpc.server = make


@contextmanager
def _hold_stderr() -> Iterator[None]:
    """Local workers print a traceback of whatever they raise. What they say is passed on if they succeed."""
    real = os.dup(2)
    with tempfile.TemporaryFile("w+", errors="replace") as held:
        os.dup2(held.fileno(), 2)
        try:
            with redirect_stderr(held):
                yield
        finally:
            os.dup2(real, 2)
            os.close(real)
        held.seek(0)
        sys.stderr.write(held.read())
