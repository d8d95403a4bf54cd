"""What a format is. `Source` does the rest: decoding, threads, numbering, errors and skipping.

The defaults suit text with one record a line. Such a format needs only `recognises`, `examine`
and `parse`.
"""

import codecs
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from itertools import pairwise
from typing import BinaryIO, ClassVar, NamedTuple

import numpy as np

from streamcore.connectors.files.inputs import Chunk, Head, Input, end_of_lines
from streamcore.connectors.files.places import extension_of
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.layout import FormatDetails
from streamcore.connectors.formats.layout import Layout as Layout
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.text.escaping import printable
from streamcore.errors import InputError, mention, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, as_ragged, frozen
from streamcore.objectives.faults import Fault
from streamcore.results.picks import Picks
from streamcore.roles import ROLES

SMALL_SHARD = 2**21
NO_RECORDS = "there are no records", "Pass a file that holds some."
_ENDS = (b"\r\n", b"\n", b"\r")


class Parsed(NamedTuple):
    """A chunk as items."""

    batch: Batch
    """One item for every record, faulty ones too (with any stand-in data). `Source` replaces the keys."""
    lines: int
    """The line ends in the chunk, blank lines included. Where `unit` is "row", its rows."""
    starts: Array | None = None
    """The line on which each record starts, from 0 in this chunk. None means that record i is on line i."""
    faults: Sequence[Fault] = ()
    """The records that do not parse. `Source` adds those that `streamcore.faults.faults` finds."""
    present: Array | None = None
    """A mask of the records that `batch` holds, where stand-ins for some faulty ones would be too large."""

    @property
    def records(self) -> int:
        return len(self.batch if self.present is None else self.present)


class Format:
    """One input, read in one format."""

    name: ClassVar[str]
    """Its key in `FORMATS`."""
    text: ClassVar[bool] = True
    """Whether the input is decoded. If so, `parse` is given valid UTF-8. If not, leave `input.head` alone."""
    unit: ClassVar[str] = "line"
    """What errors count: "line", or "row" where there are no lines."""
    regroups: ClassVar[bool] = False
    """Whether the records of all inputs must pass through `regroup` to become items."""
    multiline: bool = False
    """Whether a record may hold a line end, so that only `cut` can tell where one starts."""

    packed: ClassVar[bool] = False
    """Whether its text has to be taken out of a binary file first."""
    has_sheets: ClassVar[bool] = False
    is_reusable: ClassVar[bool] = False
    """Whether `examine` learns nothing new from a later shard, so that `reuse_for` can spare it."""

    details_type: ClassVar[type[FormatDetails]] = FormatDetails
    """The class of its layout's `format_details`."""

    layout: Layout
    """`examine` sets it."""

    @classmethod
    def recognises(cls, head: Head) -> bool:
        """Whether text with no telling magic or extension is in this format. Keep it quick."""
        return False

    def __init__(self, input: Input, options: ReaderOptions, first: "Format | None" = None) -> None:
        self.input = input
        self.options = options
        self.count: int | None = None
        """The number of records, where a header declares it."""
        self.begin = input.offset_of(0) if self.text else 0
        """The position of the first chunk."""
        self.preamble = 0
        """The line ends before `begin`."""
        self.splittable = input.is_plain(self.text)
        """Whether reading can start in the middle of the input."""
        self.bundle_key: object = None
        """Small inputs for which this is equal, and not None, can be joined and parsed as one."""
        self.bundle_bytes = 0
        """Roughly the bytes of such an input, once it is read."""
        self.examine(input, first)

    def examine(self, input: Input, first: "Format | None") -> None:
        """Look at `input.head` or `input.peek`, set `layout`, and settle all that `parse` will need.

        `first` is the first input's format, if this is a later input: take its choice of columns.
        Errors that name no place are given the input's name.
        """
        raise NotImplementedError

    def reuse_for(self, input: Input) -> "Format | None":
        """This format on a small shard that is laid out as its own input is. It spares `examine`."""
        if not self.is_reusable or input.size is None or input.size > SMALL_SHARD:
            return None
        if extension_of(input.name) != extension_of(self.input.name):
            return None
        content = input.peek(SMALL_SHARD + 1)
        plain = b"\0" not in content and input.encoding == self.input.encoding == "utf-8"
        if len(content) > SMALL_SHARD or not plain or not self.fits(content):
            return None
        reused = copy(self)
        reused.input = input
        reused.bundle_bytes = len(content)
        reused.splittable = input.is_plain(True)
        reused.bundle_key = ("reused", input.partitions)
        return reused

    def fits(self, content: bytes) -> bool:
        """Whether a shard with this content can be read just as this input is."""
        return not self.begin and not content.startswith(codecs.BOM_UTF8)

    def decode(self, chunk: Chunk) -> Chunk:
        is_text = self.text and isinstance(chunk.data, np.ndarray)
        return chunk._replace(data=self.input.as_utf8(chunk.data)) if is_text else chunk

    def join_chunks(self, chunks: Sequence[Chunk]) -> Chunk:
        """The chunks of inputs that have the same `bundle_key`, as one."""
        pieces = []
        for chunk in chunks:
            pieces.append(chunk.data)
            if self.text and chunk.data[-1] != ord("\n"):
                pieces.append(np.frombuffer(b"\n", np.uint8))
        data = np.concatenate(pieces)
        return Chunk(frozen(data), 0, len(data))

    def skip_lines(self, count: int) -> None:
        """Start the records at `input.head.lines[count]`, below a title or a header."""
        self.begin = self.input.offset_of(count)
        self.preamble = count

    def cut(self, data: Array) -> int:
        """How many bytes of `data` are whole records, or 0 to be asked again with more.

        `data` starts where a record starts. More of it may follow, so a final CR may be half of a CRLF.
        It is not yet valid UTF-8 (it may be Windows-1252, or end inside a character): look only at ASCII.
        """
        return end_of_lines(data)

    def chunks(self, start: int, stop: int | None) -> Iterator[Chunk]:
        """The records from one position to another (None is the end), about `options.read_bytes` at a time.

        `start` is `begin`, an earlier chunk's `stop`, or the start of a split. A format that is not read
        front to back overrides this with positions of its own, such as row numbers, and reads from
        `input.seekable()`. Raise `Unreadable` for damage.
        """
        return self.input.chunks(start, stop, self.options.read_bytes, self.cut, self.text)

    def parse(self, chunk: Chunk) -> Parsed:
        """The items of a chunk, which is never empty, though it may hold only blank lines.

        Several threads call this at once, so it changes nothing. The items and their dtypes must not
        depend on where the chunks were cut. Raise `Unreadable` for what cannot be skipped.
        """
        raise NotImplementedError

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        """The records and the lines that `parse` would find. Override it if there is a cheaper way."""
        parsed = self.parse(chunk)
        return parsed.records, parsed.lines

    def splits(self, size: int) -> list[tuple[int, int | None]]:
        """Starts and stops for `chunks` that cover the input, about `size` stored bytes each."""
        if not self.splittable or self.input.size is None:
            return [(self.begin, None)]
        cuts = [self.begin]
        if not self.multiline:
            while cuts[-1] + size < self.input.size:
                cuts.append(self.input.line_start(cuts[-1] + size))
        elif self.begin + size < self.input.size:
            step = min(size, self.options.read_bytes)
            # Damage ends the search. It is then in the last split, whose reader reports it at its line.
            with suppress(Unreadable):
                for chunk in self.input.chunks(self.begin, None, step, self.cut, self.text):
                    if chunk.stop - cuts[-1] >= size:
                        cuts.append(chunk.stop)
        cuts = [self.begin, *(cut for cut in cuts[1:] if cut < self.input.size)]
        return [*pairwise(cuts), (cuts[-1], None)]

    def regroup(self, records: Iterator[Batch]) -> Iterator[Batch]:
        raise NotImplementedError

    def refuse_columns(self, *allowed: str) -> None:
        """For a format without columns: refuse the options that name one, but for the `allowed` options."""
        for name in ("column", "exclude_column", *(role.option for role in ROLES), "mix", "all_columns"):
            if getattr(self.options, name) and name not in allowed:
                problem = phrase("{} names a column, but the format {} has none", mention(name), self.name)
                raise InputError(problem, phrase("Leave it out, or pass {format:csv} if this is a table."))

    @classmethod
    def texts(cls, picks: Batch, layout: Layout) -> list[str]:
        """Each pick as a reader would want to see it, without a line end."""
        if not (cls.text and isinstance(picks.records, Ragged)):
            return list(map(str, picks.labels()))
        return [record.decode(errors="replace").rstrip("\r\n") for record in picks.record_bytes()]

    @classmethod
    def write_records(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        """Standard output: the records as they stood, under the header. Where they are not text, ids."""
        if not (cls.text and isinstance(picks.blank.records, Ragged)):
            for batch in picks:
                write_ids(stream, batch.labels())
            return
        _write_lines(stream, picks, layout.header)

    @classmethod
    def write_file(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        """`-o`: a file in this format. The stream may be unable to seek, and must be left open."""
        cls.write_records(stream, picks, layout)


def write_ids(stream: BinaryIO, ids: Iterable[int | str]) -> None:
    """One a line. A terminal would obey the control characters in an id, so there they are escaped."""
    lines = map(printable, map(str, ids)) if stream.isatty() else ids
    stream.write("".join(f"{line}\n" for line in lines).encode())


def _write_lines(stream: BinaryIO, picks: Picks, header: bytes) -> None:
    """A record that has no line end gets that of the others."""

    def lines() -> Iterator[bytes]:
        if header:
            yield header
        for batch in picks:
            yield from batch.record_bytes()

    usual = next((end for line in lines() for end in _ENDS if line.endswith(end)), b"\n")
    # Among lines that end with LF, most programs would join one that ends with CR to the next.
    has_feeds = any(line.endswith(b"\n") for line in lines())

    def write(line: bytes) -> None:
        whole = line if line.endswith(_ENDS) else line + usual
        stream.write(whole + b"\n" if has_feeds and whole.endswith(b"\r") else whole)

    if header:
        write(header)
    for batch in picks:
        if _all_end_with_feeds(batch.records):
            stream.write(as_ragged(batch.records).values.data)
        else:
            for line in batch.record_bytes():
                write(line)


def _all_end_with_feeds(records: object) -> bool:
    if not isinstance(records, Ragged) or not np.diff(records.offsets).all():
        return False
    return bool((records.values[records.offsets[1:] - 1] == ord("\n")).all())
