"""Picks, written out. A file appears whole or not at all."""

import glob
import os
import re
import secrets
import stat
import sys
import zlib
from collections.abc import Container, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from itertools import product
from typing import BinaryIO, cast

from streamcore.connectors.files import places, remote
from streamcore.connectors.files.compression import SUFFIXES, open_compressed
from streamcore.connectors.files.listing import list_files, would_read
from streamcore.connectors.files.scratch import ScratchFile
from streamcore.connectors.formats import format_named
from streamcore.connectors.formats.base import Layout
from streamcore.connectors.formats.examining import EXTENSIONS
from streamcore.connectors.output.transient import transient
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.results.picks import Picks


def write_records(stream: BinaryIO, picks: Picks, layout: Layout) -> None:
    """Standard output: the records as they stood, under the header. Binary inputs and graphs print ids."""
    format_named(layout.format).write_records(stream, picks, layout)


def write_file(stream: BinaryIO, picks: Picks, layout: Layout) -> None:
    """`-o`: the records in the input's own format."""
    format_named(layout.format).write_file(stream, picks, layout)


def record_texts(picks: Batch, layout: Layout) -> list[str]:
    return format_named(layout.format).texts(picks, layout)


@contextmanager
def atomic(path: str, *, compress: bool = False) -> Iterator[BinaryIO]:
    """A stream whose file replaces `path` if the `with` block succeeds, and vanishes if not.

    Devices and pipes are written directly. With `compress`, a name such as x.gz is compressed to match.
    """
    compression = SUFFIXES.get(os.path.splitext(remote.shown(path))[1].lower()) if compress else None
    try:
        with _open_output(path) as stream:
            if compression is None:
                yield stream
            else:
                with open_compressed(stream, compression) as packed:
                    yield packed
    except OSError as error:
        error.filename = remote.shown(path)
        raise


def remove_leftovers(path: str) -> None:
    """The half-written files that `atomic` could not remove, because its process was killed."""
    for leftover in glob.glob(f"{glob.escape(hidden_name(os.path.realpath(path)))}.{'[0-9a-f]' * 8}.tmp"):
        with suppress(OSError):
            os.unlink(leftover)


def refuse_overwriting(
    outputs: Iterable[str | None], inputs: Iterable[str | None], references: Container[str] = ()
) -> None:
    """Before any work: refuse an output that is an input or another output, or that cannot be written.

    Nor may it lie where an input would take it for data. `references` are the inputs that it may join, as
    the picks of a round of labelling join a folder of the earlier rounds.
    """
    named = [path for path in outputs if path is not None and _descriptor(path) is None]
    sources = [path for path in inputs if path is not None]
    read = {_identity(path): remote.shown(path) for path in sources}
    if any(map(places.exists, named)):
        read |= {_identity(file): file for path in sources for file in _files_within(path)}
    written: set[tuple[int, int] | str] = set()
    for path in named:
        if remote.is_url(path):
            _check_url(path, read, written)
            continue
        folder = os.path.dirname(os.path.realpath(path))
        if os.path.isdir(path) or not os.path.basename(path):
            raise InputError(f"{path or 'an empty name'}: this is a folder", "Name a file to write.")
        if is_direct(path):
            continue
        if (identity := _identity(path)) in read:
            what = "standard input" if read[identity] == "-" else f"the input {read[identity]}"
            raise InputError(f"{path}: writing this would replace {what}", "Name another file.")
        if identity in written:
            raise InputError(
                f"{path}: two outputs would be written to this file", "Give each output its own file."
            )
        if not os.path.isdir(folder):
            raise InputError(
                f"{path}: the folder {folder} does not exist", "Create it, or name another file."
            )
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{path}: you may not write in the folder {folder}", "Name another file.")
        written.add(identity)
    _refuse_joining(named, [path for path in sources if path not in references])


def _refuse_joining(outputs: Iterable[str], inputs: Iterable[str]) -> None:
    for output, input in product(outputs, inputs):
        if not is_direct(output) and would_read(input, output, EXTENSIONS):
            problem = (
                f"this lies within the input {remote.shown(input)}, so the next run would read it as data"
            )
            raise InputError(problem, "Name a file elsewhere.", where=remote.shown(output))


def _files_within(path: str) -> list[str]:
    """What is wrong with an input is told when it is read."""
    with suppress(InputError):
        return [remote.shown(file.path) for file in list_files(path, EXTENSIONS, []) if file.found]
    return []


def _check_url(path: str, read: Container[object], written: set[tuple[int, int] | str]) -> None:
    name = remote.shown(path)
    if remote.is_web(path):
        raise InputError("streamcore cannot write to a web server", "Name a file or a bucket.", where=name)
    if name in read or name in written:
        raise InputError("this is an input or another output too", "Name another file.", where=name)
    with places.opening(name):
        inner = remote.file_system(path)[1]
    if name.startswith(("s3", "gs")) and not places.exists(
        path[: path.rindex(inner)] + inner.partition("/")[0]
    ):
        raise InputError("there is no such bucket", "Create it, or name another.", where=name)
    if name.endswith("/") or "/" not in inner:
        raise InputError("this is a folder", "Name a file to write.", where=name)
    written.add(name)


def _open_output(path: str) -> AbstractContextManager[BinaryIO]:
    if remote.is_url(path):
        return _open_upload(path)
    return _open_directly(path) if is_direct(path) else _open_replacement(path)


@contextmanager
def _open_upload(path: str) -> Iterator[BinaryIO]:
    """It goes to disk first, so that a failed upload can be tried again."""
    with closing(ScratchFile()) as scratch:
        with open(scratch.file.fileno(), "wb", closefd=False) as stream:
            yield stream
        remote.upload(cast(BinaryIO, scratch.file), path)


@contextmanager
def _open_replacement(path: str) -> Iterator[BinaryIO]:
    path = os.path.realpath(path)
    temporary = f"{hidden_name(path)}.{secrets.token_hex(4)}.tmp"
    with transient(temporary):
        with open(temporary, "xb") as stream:
            with suppress(OSError):
                os.chmod(temporary, stat.S_IMODE(os.stat(path).st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, path)
    # The new name outlasts a power cut only once its folder is synced, which not every system allows.
    with suppress(OSError):
        descriptor = os.open(os.path.dirname(path), os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def hidden_name(path: str) -> str:
    """A short name, so that a suffix always fits, which no other file's shares."""
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{name[:40]}.{zlib.crc32(os.fsencode(name)):08x}")


def _open_directly(path: str) -> BinaryIO:
    # Opening /dev/stdout afresh would empty a file that the shell opened with >>.
    descriptor = _descriptor(path)
    return open(path, "wb") if descriptor is None else open(descriptor, "wb", closefd=False)


def _descriptor(path: str) -> int | None:
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", path)
    return int(numbered[1]) if numbered else {"-": 1, "/dev/stdout": 1, "/dev/stderr": 2}.get(path)


def is_direct(path: str) -> bool:
    return _descriptor(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def _identity(path: str) -> tuple[int, int] | str:
    if remote.is_url(path):
        return remote.shown(path)
    try:
        status = os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)
    except (OSError, ValueError, AttributeError):
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
