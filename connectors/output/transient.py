"""Named files that must not outlive the run: half-written outputs, and locks."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_in_use: set[str] = set()


@contextmanager
def transient(path: str) -> Iterator[None]:
    """Remove the file at the end, if it is still there."""
    _in_use.add(path)
    try:
        yield
    finally:
        _remove(path)
        _in_use.discard(path)


def remove_transient_files() -> None:
    """For a process that is about to end without unwinding."""
    for path in list(_in_use):
        _remove(path)


def try_to_lock(descriptor: int) -> bool:
    """False if another process holds the file. The lock is gone when its holder is, however that ends."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # Some network file systems have no locks.
    return True


@contextmanager
def lock_file(path: str) -> Iterator[bool]:
    """Gives whether this process got the lock. If it did, the file is there until the end."""
    while True:
        with open(os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666), "rb") as file:
            if not try_to_lock(file.fileno()):
                yield False
                return
            # The last holder may have removed the file since it was opened here.
            if _is_named(file.fileno(), path):
                with transient(path):
                    yield True
                return


def _is_named(descriptor: int, path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except FileNotFoundError:
        return False


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
