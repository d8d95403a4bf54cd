"""The one way in which data that does not fit in memory goes to disk."""

import errno
import os
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, BinaryIO

import numpy as np

Move = Callable[[int, list[memoryview], int], int]
"""`os.preadv` or `os.pwritev`."""


class ScratchFile:
    """A temporary file with no name, so it is gone however the process ends. Threads may share it."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(prefix="streamcore-", buffering=0)  # noqa: SIM115
        self.close = weakref.finalize(self, self.file.close)
        self._lock = threading.Lock()
        self._end = 0

    @property
    def size(self) -> int:
        return self._end

    def append(self, data: Any) -> int:
        """Store bytes or a contiguous array, and say where they start."""
        size = memoryview(data).nbytes
        with self._lock:
            start = self._end
            self._end = self._end + size
        # Reserved space is quicker to fill. If there is none to be had, the write says so.
        with suppress(AttributeError, OSError):
            os.posix_fallocate(self.file.fileno(), start, size)
        self._transfer(os.pwritev, data, start)
        return start

    def read_into(self, target: Any, start: int) -> Any:
        """Fill a contiguous array, and return it."""
        self._transfer(os.preadv, target, start)
        return target

    def reopen(self) -> BinaryIO:
        """It as a file from its start, which outlives `close`. One at a time may be in use."""
        file = open(os.dup(self.file.fileno()), "rb", buffering=0)  # noqa: SIM115
        file.seek(0)
        return file

    def _transfer(self, move: Move, data: Any, at: int) -> None:
        try:
            transfer(move, self.file, data, at)
        except OSError as error:
            problem = f"{error.strerror}, in a temporary file. Set TMPDIR to a folder with more room"
            raise OSError(error.errno, problem, tempfile.gettempdir()) from error


def transfer(move: Move, file: IO[bytes], data: Any, at: int) -> None:
    """Read or write all of a contiguous array, at a place in a file."""
    rest = np.frombuffer(data, np.uint8).data
    while len(rest):
        moved = move(file.fileno(), [rest], at)
        if not moved:
            raise OSError(errno.EIO, "the file has become shorter")
        rest = rest[moved:]
        at += moved
