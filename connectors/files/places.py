"""One input, wherever it is: a file, a pipe or a URL."""

import os
import stat
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import BinaryIO

from streamcore.connectors.files import remote
from streamcore.connectors.files.changes import Change, LocalSnapshot, input_changed
from streamcore.connectors.files.compression import SUFFIXES
from streamcore.connectors.files.data_sets.delta import TablePart
from streamcore.errors import InputError

Opener = Callable[[str], BinaryIO]


@dataclass(frozen=True)
class Place:
    """One file or pipe."""

    name: str
    """Fit for a message: it holds no credentials."""
    open: Callable[[], BinaryIO]
    size: int | None
    """None for a pipe."""
    seeks: bool = True
    """If not, it can be opened again, but read only from the start."""
    url: remote.RemoteFile | None = None
    found: bool = False
    """Whether it was found in a folder, a pattern or an archive, and not named."""
    partitions: Mapping[str, int | str | None] = field(default_factory=dict)
    """The columns that its folders' names give it, as year=2024 does."""
    container: "Place | None" = None
    """The archive that holds it."""
    table_part: TablePart | None = None
    """For a file of a Delta Lake table."""
    change: Callable[[], Change] | None = None
    """Tells what has become of the file since this place was made, where that can be known."""

    def require_unchanged(self, *, may_grow: bool = False) -> None:
        """A file that only grows gives sound records to one reading, but other ones to the next."""
        file = self.container or self
        change = file.change() if file.change else Change.NONE
        if change is Change.REWRITTEN or (change is Change.APPENDED and not may_grow):
            raise input_changed(file.name)


def extension_of(path: str) -> str:
    """In lower case, with its dot, less any compression suffix."""
    stem, suffix = os.path.splitext(remote.shown(path).lower())
    return os.path.splitext(stem)[1] if suffix in SUFFIXES else suffix


def place_of(
    path: str, opener: Opener | None = None, size: int | None = None, tag: str | None = None
) -> Place:
    """`opener` opens a path as raw bytes that can seek, for a file system of the caller's own.

    `size` and `tag` are what a listing said of the file.
    """
    name = remote.shown(path)
    with opening(name):
        if opener:
            with opener(path) as file:
                file.seek(0, os.SEEK_END)
                return Place(name, partial(opener, path), file.tell())
        if remote.is_url(path):
            url = remote.RemoteFile(path, size, tag)
            return Place(name, url.open, url.size, url.has_ranges, url, change=url.change)
        if path == "-":
            return Place("standard input", _standard_input, None)
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise InputError("this is a folder", "Name a file in it.", where=name)
        if not stat.S_ISREG(status.st_mode):
            return Place(name, partial(_raw, path), None)
        return Place(name, partial(_raw, path), status.st_size, change=LocalSnapshot(path, status).change)


def exists(path: str) -> bool:
    if not remote.is_url(path):
        return os.path.exists(path)
    with opening(remote.shown(path)), suppress(FileNotFoundError):
        system, inner = remote.file_system(path)
        return bool(remote.retry(lambda: system.info(inner)))
    return False


def remove(path: str) -> None:
    with suppress(FileNotFoundError):
        if remote.is_url(path):
            system, inner = remote.file_system(path)
            remote.retry(lambda: system.rm_file(inner))
        else:
            os.unlink(path)


@contextmanager
def opening(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        hint = "Check the path." + remote.access_hint(name)
        raise InputError("there is no such file", hint, where=name) from error
    except OSError as error:
        problem = f"it cannot be read ({error.strerror or error})"
        hint = "Check the path and its permissions." + remote.access_hint(name)
        raise InputError(problem, hint, where=name) from error


def _raw(path: str) -> BinaryIO:
    return open(path, "rb", buffering=0)


def _standard_input() -> BinaryIO:
    """Unbuffered, since Python cannot exit while a thread waits inside a buffered read."""
    if sys.stdin is None:
        raise InputError("standard input is closed", "Pipe the data in, or name a file.")
    return getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)
