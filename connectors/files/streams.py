"""Bytes that can be read only once, with a look ahead."""

import queue
import threading
import time
from collections import deque
from collections.abc import Iterator

from streamcore.errors import InputError

PIECE = 2**18
_PATIENCE = 0.2


class Unreadable(InputError):
    """A fault that skipping cannot step over.

    `line` counts from 0 at the start of the chunk that is being cut or parsed.
    """

    def __init__(self, problem: str, hint: str, line: int = 0) -> None:
        super().__init__(problem, hint)
        self.line = line


class ByteStream:
    """Pieces of bytes, read as a file. An empty piece means that nothing has come for a while."""

    closed = False

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self._ahead: deque[memoryview] = deque()
        self._failure: Unreadable | None = None
        self._slow = False

    def __iter__(self) -> Iterator[bytes]:
        while (piece := self._next()) is not None:
            yield bytes(piece)
        self._raise_failure()

    def peek(self, least: int, most: int | None = None) -> bytes:
        """At least `least` bytes unless the stream ends first, and up to `most` if they are at hand."""
        held = sum(map(len, self._ahead))
        while held < least and (piece := self._pull()) is not None:
            self._ahead.append(piece)
            held += len(piece)
        if held < least:
            self._raise_failure()
        return b"".join(self._ahead)[: most or least]

    def read(self, size: int) -> bytes:
        piece = self._next(size)
        return b"" if piece is None else bytes(piece)

    def readinto(self, target: memoryview) -> int | None:
        """The number of bytes read: 0 at the end, and None if a slow stream had none to give."""
        filled = 0
        deadline = time.monotonic() + _PATIENCE
        while filled < len(target) and (piece := self._next(len(target) - filled)) is not None:
            target[filled : filled + len(piece)] = piece
            filled += len(piece)
            if self._slow and time.monotonic() > deadline:
                return filled or None
        if not filled:
            self._raise_failure()
        return filled

    def skip(self, size: int) -> None:
        while size and (piece := self._next(size)) is not None:
            size -= len(piece)

    def expect_pauses(self) -> None:
        """Wait for the pieces on another thread, so that what has come is used and Ctrl-C is heard."""
        self._pieces = _read_on_thread(self._pieces)
        self._slow = True

    def close(self) -> None:
        self.closed = True

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _next(self, most: int | None = None) -> memoryview | None:
        piece = self._ahead.popleft() if self._ahead else self._pull()
        if piece is not None and most is not None and len(piece) > most:
            self._ahead.appendleft(piece[most:])
            return piece[:most]
        return piece

    def _pull(self) -> memoryview | None:
        # A failure waits until the bytes before it have been read, so that it is reported at its own line.
        try:
            return memoryview(next(self._pieces))
        except Unreadable as failure:
            self._failure = failure
        except StopIteration:
            pass
        return None


def _read_on_thread(pieces: Iterator[bytes]) -> Iterator[bytes]:
    handed: queue.Queue[bytes | Exception | None] = queue.Queue(8)

    def pump() -> None:
        try:
            for piece in pieces:
                handed.put(piece)
            handed.put(None)
        except Exception as error:
            handed.put(error)

    threading.Thread(target=pump, name="streamcore-pipe", daemon=True).start()
    while True:
        try:
            piece = handed.get(timeout=_PATIENCE)
        except queue.Empty:
            piece = b""
        if isinstance(piece, Exception):
            raise piece
        if piece is None:
            return
        yield piece
