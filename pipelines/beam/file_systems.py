"""Finding and opening files on Beam's file systems."""

import glob
import io
from typing import Any, BinaryIO, cast

from apache_beam.io.filesystem import BeamIOError, CompressionTypes
from apache_beam.io.filesystems import FileSystems

from streamcore.connectors.files.listing import Listing, folder_before_pattern, list_path
from streamcore.errors import InputError


def opened(path: str) -> BinaryIO:
    """The bytes as they are stored: our readers recognise compression by themselves."""
    file = FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED)
    # The readers have their own buffers, and Beam's would fetch 16 MB for each look at a file's head.
    return cast(BinaryIO, file.detach() if isinstance(file, io.BufferedReader) else file)


def is_remote(path: str) -> bool:
    return FileSystems.get_scheme(path) is not None


def list_with_beam(path: str) -> Listing | None:
    """The files of a folder or a pattern, on any of Beam's file systems."""
    if not is_remote(path):
        return list_path(path)
    require_file_system(path)
    if glob.has_magic(path):
        root = folder_before_pattern(path)
        files = _match(path) | _match(path.rstrip("/") + "/**")
    elif path.endswith("/") or not FileSystems.exists(path):
        root = path.rstrip("/") + "/"
        files = _match(root + "**")
    else:
        return None
    if not files:
        raise InputError("no file matches", "Check the path.", where=path)
    below = {file.removeprefix(root): found for file, found in files.items()}
    sizes = {file: found.size_in_bytes for file, found in below.items()}
    return Listing(root, sizes, {file: str(found.last_updated_in_seconds) for file, found in below.items()})


def require_file_system(path: str) -> None:
    try:
        FileSystems.get_filesystem(path)
    except ValueError as error:
        raise InputError(
            f"{path}: Beam has no file system for this path. "
            "gs:// needs apache-beam[gcp], s3:// apache-beam[aws], and azfs:// apache-beam[azure]."
        ) from error


def _match(pattern: str) -> dict[str, Any]:
    try:
        files = FileSystems.match([pattern])[0].metadata_list
    except BeamIOError as error:
        reason = next(iter((error.exception_details or {}).values()), error)
        problem = f"it cannot be listed ({reason})"
        raise InputError(problem, "Check the path and your access.", where=pattern) from error
    return {file.path: file for file in files}
