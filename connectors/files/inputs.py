"""One file or pipe, decompressed and decoded: its head to judge it by, and its chunks to parse."""

import codecs
import re
import select
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from streamcore.connectors.files import decoding
from streamcore.connectors.files.compression import MAGIC_BYTES, compression_of, decompress
from streamcore.connectors.files.places import Place, opening, place_of
from streamcore.connectors.files.scratch import ScratchFile
from streamcore.connectors.files.streams import PIECE, ByteStream, Unreadable
from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array, frozen

MAX_RECORD = 2**26
HEAD_RECORDS = 1000
HEAD_BYTES = 2**22

_START = 1024
_HEAD_SPARE = 10  # For a title and a header.
TOO_LONG = "the record is longer than 64 MiB", phrase("Split it, or check its quotes and {format}.")
_LINE_END = re.compile(rb"\r\n|\n|\r")


class Chunk(NamedTuple):
    """Some whole records. Positions are byte offsets, unless a format cuts its own chunks."""

    data: Any
    """A read-only uint8 array, or whatever a format's own `chunks` gives its `parse`."""
    start: int
    stop: int
    """Where the next chunk starts. Reading can resume there."""
    last: bool = False
    """Whether this is all that was left after the last cut. It may then be empty."""


@dataclass(frozen=True)
class Head:
    """The start of a text input: a little over 1,000 records, or 4 MiB if they are long."""

    text: bytes
    """UTF-8 without a byte-order mark. It ends with a whole line, unless a line runs on for megabytes."""
    whole: bool
    """Whether this is the entire input."""

    @cached_property
    def lines(self) -> list[bytes]:
        """Every line, with its line end."""
        return self.text.splitlines(keepends=True)

    @cached_property
    def records(self) -> list[bytes]:
        """The first 1,000 lines that are neither blank nor `#` or `%` comments, stripped."""
        stripped = (line.strip() for line in self.lines)
        return [line for line in stripped if line.strip(b", \t") and line[0] not in b"#%"][:HEAD_RECORDS]


class Input:
    """A file is opened afresh for each reading, and is never left open. A pipe has one reading."""

    def __init__(self, place: Place | str, encoding: str | None = None) -> None:
        self.place = place = place_of(place) if isinstance(place, str) else place
        self.name = place.name
        self.partitions = place.partitions
        self.size = place.size
        """The bytes of the file as it is stored. None for a pipe."""
        self.bytes_read = 0
        self.notices: list[str] = []
        self.choice: Mapping[str, Any] | None = None
        """The columns to read, if this is a table and another source has chosen them."""
        self._named_encoding = encoding
        self._pipe: ByteStream | None = None
        self._text_pipe: ByteStream | None = None
        with opening(self.name), self.locate_errors():
            if self.size is None:
                raw = self._pipe = ByteStream(self._pieces(_enlarge_pipe(place.open())))
                self._start = raw.peek(MAGIC_BYTES)
            else:
                with self._open() as file:
                    self._start = file.read(_START)
        self.compression = compression_of(self._start)
        if self._pipe and self.compression:
            self._pipe = ByteStream(decompress(raw, self.compression))

    def peek(self, size: int) -> bytes:
        """The first `size` bytes, decompressed but not decoded. Fewer if there are no more."""
        if not self.compression and (size <= len(self._start) or self.size == len(self._start)):
            return self._start[:size]
        with self._stream(text=False) as stream:
            return stream.peek(size)

    @cached_property
    def encoding(self) -> str:
        return decoding.encoding_of(self.peek(decoding.SNIFF_BYTES), self._named_encoding)

    @cached_property
    def head(self) -> Head:
        """For detection and for a format's constructor. It is let go after that."""
        raw, whole = self._raw_head
        raw = raw.removeprefix(codecs.BOM_UTF8)
        return Head(decoding.repair_utf8(raw) or raw, whole)

    def extend_head(self, records: int) -> bool:
        """Double the head if its `records` whole ones are too few to judge by, and say whether it did.

        This is for records of many lines. The longer head may end anywhere, even inside a character.
        """
        raw, whole = self._raw_head
        enough = records >= HEAD_RECORDS or (records > 2 and len(raw) >= HEAD_BYTES)
        has_gone_blank = len(raw) >= HEAD_BYTES and raw[len(raw) // 2 :].isspace()
        if whole or enough or has_gone_blank or len(raw) > MAX_RECORD:
            return False
        size = min(2 * len(raw), MAX_RECORD + 2**16)
        with self._stream(text=True) as stream:
            raw = self._peek_stream(stream, size, size)
        vars(self).pop("head", None)
        self._raw_head = raw, len(raw) < size
        return True

    def offset_of(self, line: int) -> int:
        """The position at which `head.lines[line]` starts."""
        return self.offset_at(sum(map(len, self.head.lines[:line])))

    def offset_at(self, place: int) -> int:
        """The position of `head.text[place]`, which follows an ASCII byte. Mending moves only other bytes."""
        raw, text = (np.frombuffer(data, np.uint8) for data in (self._raw_head[0], self.head.text[:place]))
        plain = np.count_nonzero(text < 128)
        if plain:
            return int(np.flatnonzero(raw[: place + 3] < 128)[plain - 1]) + 1
        return len(codecs.BOM_UTF8) if self._raw_head[0].startswith(codecs.BOM_UTF8) else 0

    def forget_head(self) -> None:
        for name in ("head", "_raw_head"):
            vars(self).pop(name, None)
        if self._pipe is None:
            self.bytes_read = 0

    def is_plain(self, text: bool) -> bool:
        """Whether positions are offsets in the stored file, so that reading can start at any of them."""
        return (
            self.size is not None
            and self.place.seeks
            and not self.compression
            and (not text or self.encoding == "utf-8")
        )

    def chunks(
        self, start: int, stop: int | None, size: int, cut: Callable[[Array], int], text: bool
    ) -> Iterator[Chunk]:
        """The bytes from `start` to `stop`, in chunks of about `size` that end where `cut` says.

        The chunks leave no gaps. While a pipe is silent there are empty ones.
        """
        rest: Array = np.empty(0, np.uint8)
        with self._reader(start, text) as reader:
            while True:
                if len(rest) > MAX_RECORD:
                    raise Unreadable(*TOO_LONG)
                room = min(max(size, len(rest)), MAX_RECORD + 1 - len(rest))
                if stop is not None:
                    room = min(room, stop - start - len(rest))
                if self.is_plain(text):
                    room = min(room, (self.size or 0) + _START)
                buffer = np.empty(len(rest) + room, np.uint8)
                buffer[: len(rest)] = rest
                filled = reader.readinto(buffer[len(rest) :].data) if room else 0
                if filled == 0:
                    yield Chunk(frozen(rest), start, start + len(rest), last=True)
                    return
                if self.is_plain(text):
                    self.bytes_read = reader.tell()
                data = buffer[: len(rest) + (filled or 0)]
                # Records outlive their chunk, and a few of them must not hold on to a large buffer.
                data = frozen(data.copy() if 2 * len(data) < len(buffer) else data)
                end = cut(data) if filled else 0
                yield Chunk(data[:end], start, start + end)
                start = start + end
                rest = data[end:]

    def line_start(self, position: int) -> int:
        """The first position, at or after this one, at which a line starts. Only for a plain file."""
        with self._open() as file:
            file.seek(position - 1)
            while window := file.read(2**16):
                if found := _LINE_END.search(window):
                    torn = found.end() == len(window) and found[0] == b"\r" and file.read(1) == b"\n"
                    return position - 1 + found.end() + torn
                position += len(window)
        return position - 1

    def as_utf8(self, data: Array) -> Array:
        """A chunk of text as valid UTF-8. It is the same array unless it held Windows-1252."""
        if data.max(initial=0) < 128:
            return data
        mended = decoding.repair_utf8(data.data, strict=self._named_encoding is not None)
        if mended is None:
            return data
        self.notify("{} is not UTF-8, and was read as Windows-1252. If that is wrong, pass {encoding}.")
        return np.frombuffer(mended, np.uint8)

    def seekable(self) -> BinaryIO:
        """The decompressed bytes as a file that can seek. A pipe or an archive is copied to disk, once."""
        return self._open() if self.is_plain(text=False) else self._spool.reopen()

    def error(self, problem: str, hint: str = "", line: int | None = None) -> InputError:
        """An error that names this input and, if given, a line counted from 1."""
        return InputError(problem, hint, where=self.name if line is None else f"{self.name}, line {line}")

    @contextmanager
    def locate_errors(self, first_line: int | None = None) -> Iterator[None]:
        """Name this input in errors that name no place. `first_line` is where their lines count from."""
        try:
            yield
        except InputError as error:
            if error.where:
                raise
            line = None if first_line is None else first_line + getattr(error, "line", 0)
            raise error.at(self.error("", "", line).where) from error

    def notify(self, template: str, *values: Any) -> None:
        """Tell the user something, once. The template's first `{}` is this input's name."""
        if (notice := phrase(template, self.name, *values)) not in self.notices:
            self.notices.append(notice)

    def _peek_stream(self, stream: ByteStream, least: int, most: int) -> bytes:
        try:
            return stream.peek(least, most)
        except Unreadable as error:
            raise self.error(
                error.problem, error.hint, decoding.count_lines(stream.peek(0, most)) + 1
            ) from error

    @cached_property
    def _spool(self) -> ScratchFile:
        spool = ScratchFile()
        with self._stream(text=False) as stream:
            for piece in stream:
                spool.append(piece)
        return spool

    @cached_property
    def _raw_head(self) -> tuple[bytes, bool]:
        """It depends on the content alone, never on how much of a pipe has arrived."""
        raw = b""
        limit = HEAD_BYTES
        end = 0
        filled = 0
        with self._stream(text=True) as stream:
            while True:
                more = self._peek_stream(stream, min(limit, len(raw) + 1 + (len(raw) - end) // 2), limit)
                if len(more) == len(raw):
                    return raw, True
                raw = more
                lines = np.frombuffer(raw, np.uint8)[end:]
                for text in lines[: end_of_lines(lines)].tobytes().splitlines(keepends=True):
                    end += len(text)
                    filled += text.lstrip()[:1] not in b"#%"
                    if filled == HEAD_RECORDS + _HEAD_SPARE:
                        return raw[:end], False
                if len(raw) == limit:
                    # A table is judged by several whole rows, however wide, unlike an array or a giant set.
                    is_set = not raw[end:].translate(None, b"0123456789 \t")
                    if is_set or re.match(rb"(\xef\xbb\xbf)?\s*\[", raw):
                        return raw[: end if filled > 2 else limit], False
                    if filled > 2 or (limit > MAX_RECORD and filled):
                        return raw[:end], False
                    if limit > MAX_RECORD:
                        raise self.error(*TOO_LONG, decoding.count_lines(raw) + 1)
                    limit = min(2 * limit, MAX_RECORD + 1)

    @contextmanager
    def _reader(self, start: int, text: bool) -> Iterator[Any]:
        if self.is_plain(text):
            with self._open() as file:
                file.seek(start)
                yield file
        else:
            with self._stream(text) as stream:
                stream.skip(start)
                if self._pipe is not None:
                    stream.expect_pauses()
                yield stream

    @contextmanager
    def _stream(self, text: bool) -> Iterator[ByteStream]:
        def decode(stream: ByteStream) -> ByteStream:
            return (
                stream if self.encoding == "utf-8" else ByteStream(decoding.transcode(stream, self.encoding))
            )

        if self._pipe is None:
            with self._open() as file:
                stream = ByteStream(self._pieces(file))
                stream = ByteStream(decompress(stream, self.compression)) if self.compression else stream
                yield decode(stream) if text else stream
        elif text:
            self._text_pipe = self._text_pipe or decode(self._pipe)
            yield self._text_pipe
        else:
            yield self._pipe

    def _open(self) -> BinaryIO:
        with opening(self.name):
            return self.place.open()

    def _pieces(self, file: BinaryIO) -> Iterator[bytes]:
        self.bytes_read = 0
        while (piece := file.read(PIECE)) != b"":
            if piece is None:  # A pipe that was left non-blocking is silent, not ended.
                select.select([file], [], [])
            else:
                self.bytes_read += len(piece)
                yield piece


def end_of_lines(data: Array) -> int:
    """Where the last whole line ends, or 0. A final CR may be half of a CRLF."""
    window = 256
    while True:
        start = max(0, len(data) - window)
        tail = data[start:].tobytes()
        end = max(tail.rfind(b"\n"), tail.rfind(b"\r", 0, -1)) + 1
        if end or not start:
            return start + end
        window *= 16


def _enlarge_pipe(file: BinaryIO) -> BinaryIO:
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(file.fileno(), fcntl.F_SETPIPE_SZ, 2**20)
    return file
