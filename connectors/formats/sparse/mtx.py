"""Matrix Market. Its entries come in any order, so they are grouped by row before the first item."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from streamcore.connectors.files.inputs import MAX_RECORD, Chunk, Input
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.base import Format, Layout, Parsed
from streamcore.connectors.formats.layout import FormatDetails
from streamcore.connectors.formats.scanning.decimals import decimals
from streamcore.connectors.formats.scanning.tokens import PLAIN, Tokens, tokenise
from streamcore.connectors.formats.sparse.grouping import Entries, EntrySorter
from streamcore.connectors.skipping import Skipper
from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, offsets_of
from streamcore.results.picks import Picks

_BANNER = re.compile(
    rb"\s*%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|pattern|complex)"
    rb"\s+(general|symmetric|skew-symmetric|hermitian)\s*"
)
# An empty row takes no room in the file, so this is what bounds the work that a few bytes can ask for.
_MAX_EMPTY_ROWS = 2**24


@dataclass(frozen=True)
class MtxDetails(FormatDetails):
    """What the header of the picks' file needs."""

    width: int
    pattern: bool
    """Whether the entries had no values."""


class Mtx(Format):
    """A matrix's entries, regrouped into rows."""

    unit = "row"
    details_type = MtxDetails

    def examine(self, input: Input, first: Format | None) -> None:
        self.refuse_columns()
        banner = _BANNER.fullmatch(next(line for line in input.head.lines if line.strip()).lower())
        if not banner or banner.group(1, 2) == (b"array", b"pattern"):
            example = "%%MatrixMarket matrix coordinate real general"
            raise input.error(
                f'the banner is not one such as "{example}"', phrase("Fix it, or pass {format}."), 1
            )
        if banner[2] == b"complex":
            raise input.error("the matrix is complex", "Save its real parts or magnitudes.", 1)
        self._placed = banner[1] == b"coordinate"
        self._valued = banner[2] != b"pattern"
        self._mirror = {b"general": 0, b"skew-symmetric": -1}.get(banner[3], 1)
        self._read_sizes()
        self._dense = self.options.wants() == "vectors"
        if self._dense and self._width * 8 > MAX_RECORD:
            raise input.error(
                "as a vector, a row would take more than 64 MiB", phrase("Pass {objective:features}.")
            )
        # Positions are row numbers, so the whole input is one split.
        self._offset = self.begin
        self.begin = 0
        self.count = self._height
        self.splittable = False
        self._above = self.preamble
        self.preamble = 0
        description = f"mtx, rows of {self._width:,} columns"
        details = MtxDetails(self._width, pattern=not self._valued and self._mirror >= 0)
        self.layout = Layout(
            self.name, description, columns=(f"{self._width} numbers",), format_details=details
        )

    def chunks(self, start: int, stop: int | None) -> Iterator[Chunk]:
        budget = self.options.read_bytes // 16 + 1
        most_rows = max(1, budget // self._width) if self._dense else budget
        with EntrySorter(self.options.memory_bytes, np.add) as grouper:
            for entries in self._entries():
                grouper.add(entries)
            for low, high in grouper.ranges():
                entries = grouper.between(low, high)
                end = min(high + 1, self._height)
                while start < end:
                    first = int(np.searchsorted(entries.rows, start))
                    full = entries.rows[first + budget :][:1].tolist() or [end]
                    cut = min(end, start + most_rows, max(start + 1, full[0]))
                    yield Chunk(entries.at(slice(first, np.searchsorted(entries.rows, cut))), start, cut)
                    start = cut

    def parse(self, chunk: Chunk) -> Parsed:
        rows, columns, values = chunk.data
        rows = rows - chunk.start
        count = chunk.stop - chunk.start
        values = np.ones(len(rows)) if values is None else values
        data: Array | Ragged
        if self._dense:
            data = np.zeros((count, self._width))
            data[rows, columns - 1] = values
        else:
            kept = values != 0
            offsets = offsets_of(np.bincount(rows[kept], minlength=count))
            data = Ragged("sparse", offsets, columns[kept], values[kept])
        return Parsed(Batch(np.empty(count, np.int64), (data,)), count)

    @classmethod
    def write_file(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        """The header needs a count of the entries, so the picks are gone through twice."""
        details = MtxDetails.of(layout)
        count = 0
        pattern = details.pattern
        done = 0
        for _, _, values in map(_entries_of, picks):
            count = count + len(values)
            pattern = pattern and (values == 1).all()
        stream.write(b"%%MatrixMarket matrix coordinate " + (b"pattern" if pattern else b"real"))
        stream.write(b" general\n%d %d %d\n" % (len(picks), details.width, count))
        for batch in picks:
            rows, columns, values = _entries_of(batch)
            for entry in zip((rows + done + 1).tolist(), columns.tolist(), values.tolist(), strict=True):
                stream.write(b"%d %d\n" % entry[:2] if pattern else b"%d %d %r\n" % entry)
            done += len(batch)

    def _read_sizes(self) -> None:
        head = self.input.head
        error = self.input.error
        line = [line.strip() for line in head.lines].index(head.records[0]) + 1 if head.records else 1
        sizes = head.records[0].split() if head.records else []
        if len(sizes) != (3 if self._placed else 2) or not all(
            size.isdigit() and len(size) <= 18 for size in sizes
        ):
            wanted = "rows, columns and entries" if self._placed else "rows and columns"
            raise error(f"the numbers of {wanted} must follow the banner", "Fix the line.", line)
        self.skip_lines(line)
        height, width = self._height, self._width = int(sizes[0]), int(sizes[1])
        if not height or not width:
            raise error("the matrix is empty", "Pass a file that holds records.", line)
        if self._mirror and height != width:
            raise error("a symmetric matrix must be square", "Fix the banner or the sizes.", line)
        stored = height * (height + self._mirror) // 2 if self._mirror else height * width
        self._declared = int(sizes[2]) if self._placed else stored
        room = len(head.text) if head.whole else self.input.size if self.input.is_plain(True) else None
        if self._declared > 2**60 or (room is not None and 2 * self._declared > room):
            raise error(f"the file is too short for {self._declared:,} entries", "Copy it again.", line)
        if height - 2 * self._declared > _MAX_EMPTY_ROWS:
            raise error(
                f"{height:,} rows are declared, nearly all empty",
                "Fix the sizes, or renumber the rows.",
                line,
            )

    def _entries(self) -> Iterator[Entries]:
        """Rows count from 0, as record numbers do, and columns from 1, as the file has them."""
        line = self._above + 1
        seen = 0
        chunks = self.input.chunks(self._offset, None, self.options.read_bytes, self.cut, True)
        while True:
            with self.input.locate_errors(line):
                if (chunk := next(chunks, None)) is None:
                    break
                tokens = tokenise(chunk.data, ",", spans=True)
                rows, columns, values = entries = self._parse_entries(tokens, seen)
            line = line + tokens.lines
            seen = seen + len(tokens)
            yield entries
            if self._mirror:
                values = np.ones(len(rows)) if values is None and self._mirror < 0 else values
                mirrored = Entries(columns - 1, rows + 1, None if values is None else values * self._mirror)
                yield mirrored.at(rows + 1 != columns)
        if seen < self._declared:
            raise self.input.error(
                f"it ends after {seen:,} of its {self._declared:,} entries", "Copy it again."
            )

    def _parse_entries(self, tokens: Tokens, seen: int) -> Entries:
        """A broken entry cannot be skipped, since nobody can tell which row it belonged to."""
        parts = ["a row", "a column"] if self._placed else []
        if self._valued:
            parts.append("a value")
        firsts = tokens.offsets[:-1]
        extra = np.arange(seen, seen + len(tokens)) >= self._declared
        broken = np.diff(tokens.offsets) != len(parts)
        if self._placed:
            seconds = firsts + ~broken
            rows = tokens.values[firsts].view(np.int64)
            columns = tokens.values[seconds].view(np.int64)
            broken |= (tokens.kinds[firsts] != PLAIN) | (tokens.kinds[seconds] != PLAIN)
        else:
            rows, columns = self._places(np.arange(seen, seen + len(tokens)).clip(0, self._declared - 1))
        outside = (rows < 1) | (rows > self._height) | (columns < 1) | (columns > self._width)
        values = decimals(tokens.text, tokens.spans[tokens.offsets[1:] - 1]) if self._valued else None
        missing = ~np.isfinite(values) if values is not None and not Skipper(self.options).skips else False
        size = f"{self._height:,} by {self._width:,}"
        skip = phrase("Fix the line, or pass {on_error:skip}.")
        problems: list[tuple[Any, str, str]] = [
            (extra, f"there are more than the {self._declared:,} entries declared", "Fix the sizes."),
            (broken, f"an entry must be {' and '.join(parts)}", "Fix the line."),
            (outside, f"the entry is outside the {size} matrix", "Fix the line."),
            (missing, "a value is missing, NaN or infinite", skip),
        ]
        if found := [(int(np.argmax(mask)), said, hint) for mask, said, hint in problems if np.any(mask)]:
            row, said, hint = min(found, key=lambda each: each[0])
            raise Unreadable(said, hint, row if tokens.numbers is None else int(tokens.numbers[row]))
        return Entries(rows - 1, columns, values)

    def _places(self, numbers: Array) -> tuple[Array, Array]:
        """An array runs down each column in turn: all of it, or its part in the lower triangle."""
        if not self._mirror:
            return numbers % self._height + 1, numbers // self._height + 1
        # Counted back from the last entry, the columns hold 1, 2, 3 and so on.
        back = self._declared - 1 - numbers
        later = ((np.sqrt(8.0 * back.clip(0) + 1) - 1) // 2).astype(np.int64)
        return self._height - (back - later * (later + 1) // 2), self._height - (self._mirror < 0) - later


def _entries_of(items: Batch) -> tuple[Array, Array, Array]:
    """Rows from 0, columns from 1, and values."""
    data = items.data[0]
    if isinstance(data, Ragged):
        rows = np.repeat(np.arange(len(data)), np.diff(data.offsets))
        return rows, data.values, np.ones(len(rows)) if data.weights is None else data.weights
    rows, columns = np.nonzero(data)
    return rows, columns + 1, data[rows, columns]
