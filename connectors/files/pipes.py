"""A pipe's bytes in a temporary file, for the jobs that read their input twice."""

import io
import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, BinaryIO, cast

from streamcore.connectors.files import remote
from streamcore.connectors.files.listing import ListedFile
from streamcore.connectors.files.places import Opener, Place, opening, place_of
from streamcore.connectors.files.scratch import ScratchFile
from streamcore.errors import InputError

_PIECE_BYTES = 2**20


class SavedPipe(ListedFile):
    """It reads like a file, and messages still call it by the pipe's name."""

    place: Place

    def locate(self, opener: Opener | None = None) -> Place:
        return self.place


def save_pipes(paths: Sequence[str], progress: Callable[[int], object]) -> list[str | ListedFile]:
    """The paths, with every pipe among them read to its end. `progress` is told the bytes so far."""
    if list(paths).count("-") > 1:
        raise InputError("standard input can be read only once", "Pass - only once.")
    return [_save_if_pipe(path, progress) for path in paths]


def _save_if_pipe(path: str, progress: Callable[[int], object]) -> str | ListedFile:
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    if not (path == "-" or is_special or remote.is_web(path)):
        return path
    pipe = place_of(path)
    if pipe.size is not None:
        return path
    scratch = ScratchFile()
    size = 0
    with opening(pipe.name):
        stream = pipe.open()
    with nullcontext() if path == "-" else stream:
        while piece := stream.read(_PIECE_BYTES):
            scratch.append(piece)
            size += len(piece)
            progress(size)
    saved = SavedPipe(path)
    saved.place = Place(pipe.name, lambda: cast(BinaryIO, _ScratchReader(scratch, size)), size)
    return saved


class _ScratchReader(io.RawIOBase):
    """It has a position of its own, so several can read one file at once."""

    def __init__(self, scratch: ScratchFile, size: int) -> None:
        self._scratch = scratch
        self._size = size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._scratch.file.fileno()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = os.preadv(self.fileno(), [buffer], self._position)
        self._position += count
        return count
