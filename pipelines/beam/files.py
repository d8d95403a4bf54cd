"""The job of `streamcore beam`, which hands its answer back through files that the command then reads."""

from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from streamcore.connectors.files.listing import ListedFile
from streamcore.connectors.storage.envelope import seal, unseal
from streamcore.errors import InputError
from streamcore.pipelines.beam.file_systems import opened
from streamcore.pipelines.beam.flow import BeamFlow
from streamcore.pipelines.beam.transforms import display_options
from streamcore.pipelines.drivers.flow.files import ClusterJob
from streamcore.pipelines.drivers.flow.operations import Address, Addressed

_KIND = "streamcore Beam answer"
VERSION = 2


class AnswerFiles:
    """Files whose names start with `prefix`. A retry writes the same bytes again."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix

    def write(self, address: Address, data: bytes) -> Iterator[Addressed]:
        self._write(address[1], data)
        yield from ()

    def report(self, error: InputError) -> None:
        """A runner passes on only an error's text, so its fields are written to a file."""
        self._write("error", [error.problem, error.hint, error.where, error.skippable])

    def has(self, name: int | str) -> bool:
        return bool(FileSystems.exists(f"{self._prefix}.{name}"))

    def read(self, name: int | str) -> Any:
        with opened(f"{self._prefix}.{name}") as file:
            return unseal(_KIND, VERSION, file.read())[1]

    def reported(self) -> InputError | None:
        if not self.has("error"):
            return None
        problem, hint, where, skippable = self.read("error")
        return InputError(problem, hint, where=where, skippable=skippable)

    def _write(self, name: int | str, body: Any) -> None:
        raw = CompressionTypes.UNCOMPRESSED
        with FileSystems.create(f"{self._prefix}.{name}", compression_type=raw) as file:
            file.write(seal(_KIND, VERSION, body))


class SelectFromFiles(beam.PTransform):  # type: ignore[misc]
    """The whole job: count the records, read them, do its work on them, and write the answer."""

    def __init__(self, paths: Sequence[ListedFile], job: ClusterJob, answer: AnswerFiles) -> None:
        super().__init__()
        self._paths = paths
        self._job = job
        self._answer = answer

    def display_data(self) -> dict[str, Any]:
        return {
            **display_options(self._job.options),
            "first_input": self._job.first.path,
            "inputs": len(self._paths),
        }

    def expand(self, begin: Any) -> Any:
        flow = BeamFlow(begin, self._answer.report)
        return flow.flat_map(
            "Write", self._job.run(flow, self._paths) | "Answer" >> beam.Flatten(), self._answer.write
        )
