"""Whether a file is still what it was when it was first opened."""

import os
import zlib
from enum import Enum

from streamcore.errors import InputError

_PROBES = 8
_PROBE_BYTES = 2**12


class Change(Enum):
    """What has become of a file."""

    NONE = "none"
    APPENDED = "appended"
    """It starts as it did, and has more at its end, as a log does that is being written."""
    REWRITTEN = "rewritten"


def input_changed(name: str) -> InputError:
    hint = "Run again once nothing writes to it, or pass a copy."
    return InputError("the input has changed while streamcore was reading it", hint, where=name)


class LocalSnapshot:
    """A file's size, its times, and a checksum of some of its bytes. Hashing them all would take a pass."""

    def __init__(self, path: str, status: os.stat_result) -> None:
        self._path = os.path.abspath(path)
        self._status = status
        self._checksum = self._probe()

    def change(self) -> Change:
        before = self._status
        try:
            now = os.stat(self._path)
        except FileNotFoundError:
            return Change.NONE  # A reading that had it open got all of it, and any other fails by itself.
        is_modified = now.st_mtime_ns != before.st_mtime_ns
        if now.st_size < before.st_size or (now.st_size == before.st_size and is_modified):
            return Change.REWRITTEN
        # A copy may keep the times of its original, and a new mode or link changes no byte.
        if (now.st_ino, now.st_ctime_ns, now.st_size) == (before.st_ino, before.st_ctime_ns, before.st_size):
            return Change.NONE
        if self._probe() != self._checksum:
            return Change.REWRITTEN
        return Change.APPENDED if now.st_size > before.st_size else Change.NONE

    def _probe(self) -> int:
        """Of pieces that are spread over the bytes that the file had at first, from its start to its end."""
        size = self._status.st_size
        last = max(0, size - _PROBE_BYTES)
        checksum = 0
        with open(self._path, "rb", buffering=0) as file:
            for start in sorted({last * number // (_PROBES - 1) for number in range(_PROBES)}):
                file.seek(start)
                checksum = zlib.crc32(file.read(min(size, _PROBE_BYTES)), checksum)
        return checksum
