"""Ctrl-C for the command line, which is heard even while the main thread is inside a kernel.

Python runs a signal's handler only between the main thread's bytecodes. But it also writes to a pipe at once,
and kernels release the GIL, so a thread that reads the pipe can answer in the main thread's place.
"""

import os
import select
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, NoReturn

from streamcore.connectors.output.transient import remove_transient_files

INTERRUPTED = "interrupted."
_GRACE_SECONDS = 0.7
"""How long the main thread has to unwind by itself."""
_CLEAR_PROGRESS_BAR = "\r\x1b[2K\x1b[?25h"


class _WindingDown(NamedTuple):
    """What the first Ctrl-C does in a phase that has something to finish."""

    doing: str
    raises: bool


class CtrlC:
    """The first one raises `KeyboardInterrupt`, and the process is ended if that does not end it quickly.

    A phase may ask to `wind_down` instead. The second one always ends the process.
    """

    def __init__(self) -> None:
        self.pressed = False
        self._winding_down: _WindingDown | None = None
        self._is_done = False

    def listen(self) -> None:
        """Take over the process's SIGINT. Only the main thread may call this."""
        heard, wakeup = os.pipe()
        os.set_blocking(wakeup, False)
        signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
        signal.signal(signal.SIGINT, self._handle)
        threading.Thread(target=self._watch, args=(heard,), name="streamcore-ctrl-c", daemon=True).start()

    def finish(self) -> None:
        """The command has said its last word, and only the wait for its threads may be left."""
        self._is_done = True

    @contextmanager
    def wind_down(self, doing: str, *, raises: bool = True) -> Iterator[None]:
        """Within this, the first Ctrl-C says what the run is `doing` before it ends, and sets no deadline.

        Unless it `raises`, the phase has to look at `pressed`.
        """
        before = self._winding_down
        self._winding_down = _WindingDown(doing, raises)
        try:
            yield
        finally:
            # After Ctrl-C it stays, since the other thread may not have looked yet.
            if not self.pressed:
                self._winding_down = before

    def _handle(self, *_: Any) -> None:
        is_first = not self.pressed
        self.pressed = True
        if is_first and not self._is_done and (self._winding_down is None or self._winding_down.raises):
            raise KeyboardInterrupt

    def _watch(self, heard: int) -> None:
        _wait_for_signal(heard, None)
        if self._winding_down is None:
            _wait_for_signal(heard, _GRACE_SECONDS)
        else:
            _write_line(f"interrupted: {self._winding_down.doing}. To stop at once, press Ctrl-C again.")
            _wait_for_signal(heard, None)
        self._end_process()

    def _end_process(self) -> NoReturn:
        if not self._is_done:
            _write_line(f"error: {INTERRUPTED}")
        remove_transient_files()
        os._exit(1)


ctrl_c = CtrlC()


def _wait_for_signal(heard: int, seconds: float | None) -> None:
    """The pipe gets the number of any signal that has a handler."""
    while select.select([heard], [], [], seconds)[0] and os.read(heard, 1)[0] != signal.SIGINT:
        pass


def _write_line(line: str) -> None:
    """Not through `sys.stderr`, whose lock the main thread may hold."""
    start = _CLEAR_PROGRESS_BAR if os.isatty(2) else ""
    with suppress(OSError):
        os.write(2, f"{start}{line}\n".encode())
