"""Finding and opening files on Beam's file systems."""

import io
import os
import re
from collections.abc import Sequence
from typing import BinaryIO, cast

from apache_beam.io.filesystem import BeamIOError, CompressionTypes
from apache_beam.io.filesystems import FileSystems

from streamcore.errors import InputError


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
