"""Our readers on Beam's file systems, one split at a time."""

import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO, NamedTuple, cast

from apache_beam.io.filesystem import BeamIOError, CompressionTypes
from apache_beam.io.filesystems import FileSystems

from streamcore.connectors.files.inputs import Chunk
from streamcore.connectors.formats.base import Format, Parsed
from streamcore.connectors.source import Source, Split
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.options import Options


class NumberedSplit(NamedTuple):
    """A split, with all that a worker needs to read it."""

    input: int
    path: str
    start: int
    stop: int | None
    first_record: int = 0
    first_line: int = 0


class SplitReader(Source):
    """One input, read as the first input decides, without a look at any other. A graph is read as edges."""

    def __init__(self, first: str, input: int, path: str, options: Options) -> None:
        super().__init__([first, path] if input else [path], options, opened)
        self._input, self._path = input, path
        self.lines = 0
        """The lines that `part` has read."""

    @property
    def format(self) -> Format:
        return self._formats[-1]

    def tasks(self, size: int) -> list[NumberedSplit]:
        return [NumberedSplit(self._input, self._path, *span) for span in self.format.splits(size)]

    def part(self, task: NumberedSplit) -> Iterator[Batch]:
        self.records = task.first_record
        return self._numbered(Split(len(self._formats) - 1, task.start, task.stop), task.first_line)

    def _mapped(
        self, format: Format, work: Callable[[Chunk], Any], split: Split
    ) -> Iterator[tuple[Chunk, Any]]:
        for chunk, outcome in super()._mapped(format, work, split):
            self.lines += outcome.lines if isinstance(outcome, Parsed) else 0
            yield chunk, outcome


def opened(path: str) -> BinaryIO:
    """The bytes as they are stored: our readers recognise compression by themselves."""
    file = FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED)
    # The readers have their own buffers, and Beam's would fetch 16 MB for each look at a file's head.
    return cast(BinaryIO, file.detach() if isinstance(file, io.BufferedReader) else file)


def is_remote(path: str) -> bool:
    return FileSystems.get_scheme(path) is not None


def matched(patterns: Sequence[str]) -> tuple[list[str], int]:
    """The files, each pattern's in the order of their names, and their total size."""
    found = [file for pattern in patterns for file in _matches(pattern)]
    return [path for path, _ in found], sum(size for _, size in found)


def require_file_system(path: str) -> None:
    try:
        FileSystems.get_filesystem(path)
    except ValueError as error:
        raise InputError(
            f"{path}: Beam has no file system for this path. "
            "gs:// needs apache-beam[gcp], s3:// apache-beam[aws], and azfs:// apache-beam[azure]."
        ) from error


def _matches(pattern: str) -> list[tuple[str, int]]:
    local = not is_remote(pattern)
    if pattern == "-" or (local and os.path.exists(pattern) and not os.path.isdir(pattern)):
        if pattern == "-" or not os.path.isfile(pattern):
            raise InputError("Beam's workers cannot read a pipe. Pass a file, or use streamcore select.")
        return [(pattern, os.path.getsize(pattern))]
    if local and not re.search(r"[*?[]", pattern):
        return [(pattern, 0)]  # The reader will say what is wrong with it.
    require_file_system(pattern)
    # Beam lists nothing for a pattern that names no folder.
    here = os.curdir + os.sep if local and not os.path.isabs(pattern) else ""
    try:
        files = FileSystems.match([here + pattern])[0].metadata_list
    except BeamIOError as error:
        reason = next(iter((error.exception_details or {}).values()), error)
        raise InputError(
            f"{pattern}: it cannot be listed ({reason}). Check the path and your access."
        ) from error
    if not files:
        raise InputError(f"{pattern}: no file matches. Check the path.")
    return sorted((file.path.removeprefix(here), file.size_in_bytes) for file in files)
