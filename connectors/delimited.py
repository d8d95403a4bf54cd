"""Delimited text as rows of cells, found 64 bytes at a time.

Arrow's CSV reader pays for every column of every chunk, and does not say where a record stood.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamcore.columns import Array, Ragged, frozen
from streamcore.connectors.decimals import decimal
from streamcore.connectors.inputs import end_of_lines
from streamcore.connectors.scanning import BLOCK, between, lowest, ones, padded
from streamcore.connectors.tokens import pieces
from streamcore.kernels import inline, loop

UNQUOTED, DOUBLED, BACKSLASH = range(3)
"""Quotes mean nothing, or a quote within a quoted cell is written "", or it may also be written \\"."""

_U = np.uint64
_QUOTE = 34


class Dialect(NamedTuple):
    delimiter: str
    """A space stands for any run of spaces and tabs, and a line end for no delimiter at all."""
    quoting: int = DOUBLED
    comments: bool = False
    """Whether quotes mean nothing in a line that starts with # or %."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of some text that have a cell that is not empty."""

    text: Array
    size: int
    """The length of the text without its padding."""
    quoted: bool
    stops: Array
    """Cell i of the text lies between the bytes at stops[i] and stops[i + 1]."""
    firsts: Array
    """Each row's first cell."""
    counts: Array
    filled: Array
    """Each row's cells up to the last that is not empty."""
    numbers: Array
    """The line on which each row starts."""
    lines: int
    unclosed: int
    """The line of a quote that is open at the end of the text, or -1."""
    stray: int
    """The line of the first quote that is closed on a later line, in the middle of a cell, or -1."""

    def __len__(self) -> int:
        return len(self.firsts)

    def __getitem__(self, rows: slice | Array) -> "Rows":
        names = ("firsts", "counts", "filled", "numbers")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @property
    def starts(self) -> Array:
        starts: Array = self.stops[self.firsts] + 1
        return starts

    @property
    def ends(self) -> Array:
        ends: Array = np.minimum(self.stops[self.firsts + self.counts] + 1, self.size)
        return ends

    def records(self) -> Ragged:
        starts, ends = self.starts, self.ends
        if len(self) and np.array_equal(starts[1:], ends[:-1]):
            return Ragged("bytes", np.append(starts, ends[-1]) - starts[0], self.text[starts[0] : ends[-1]])
        return pieces(self.text, starts, ends)

    def fit(self, width: int) -> Array:
        """Which rows have that many cells, trailing separators aside."""
        return (self.filled <= width) & (width <= self.counts)

    def marked(self) -> Array:
        """Which rows start as comments do."""
        first = self.text[self.spans(np.zeros(1, np.int64), unquote=False)[:, 0, 0]]
        marked: Array = (first == 35) | (first == 37)
        return marked

    def spans(self, columns: Array, *, unquote: bool = True) -> Array:
        """The start and stop of each row's cells, less outer spaces and quotes. A cell it lacks is empty."""
        spans = np.empty((len(self), len(columns), 2), np.int64)
        _spans(*self._cells(columns), self.quoted and unquote, spans)
        return spans

    def decimals(self, columns: Array, marks: str) -> tuple[Array, int]:
        """What `decimal` makes of each row's cells, and how many of those numbers are not finite."""
        numbers = np.empty((len(self), len(columns)))
        return numbers, _decimals(*self._cells(columns), self.quoted, ord(marks[0]), ord(marks[-1]), numbers)

    def spans_at(self, rows: Array, columns: Array) -> Array:
        """The span of one cell for each pair of a row and a column."""
        cells = self[rows]
        shifted = replace(cells, firsts=cells.firsts + columns, counts=cells.counts - columns)
        return shifted.spans(np.zeros(1, np.int64))[:, 0]

    def _cells(self, columns: Array) -> tuple[Array, Array, Array, Array, Array]:
        return self.text, self.stops, frozen(self.firsts), frozen(self.counts), frozen(columns, np.int64)


def scan(data: Array, dialect: Dialect) -> Rows:
    text, delimiter = padded(data), ord(dialect.delimiter)
    size = len(data) + int(text[len(data)] == 10)
    cells, most = _count(text, size, delimiter)
    stops, (firsts, numbers) = np.empty(cells + 1, np.int64), np.empty((2, most + 1), np.int64)
    count, _, *lines = _scan(text, size, delimiter, *dialect[1:], stops, firsts, numbers)
    stops, quoted = frozen(stops), dialect.quoting != UNQUOTED
    counts, filled = np.diff(firsts[: count + 1]), np.empty(count, np.int64)
    _filled(text, stops, firsts, quoted, filled)
    rows = Rows(text, len(data), quoted, stops, firsts[:count], counts, filled, numbers[:count], *lines)
    return rows if filled.all() else rows[filled > 0]


def end_of_rows(data: Array, dialect: Dialect) -> int:
    """Where the last whole row ends, or 0."""
    size = end_of_lines(data)
    if dialect.quoting == UNQUOTED or not (data[:size] == _QUOTE).any():
        return size
    nowhere = np.empty((3, 1), np.int64)
    return _scan(padded(data[:size]), size, ord(dialect.delimiter), *dialect[1:], *nowhere)[1]


def unquoted(text: Array, spans: Array) -> Ragged:
    """The cells, with each escaped quote as one quote."""
    offsets, out = np.zeros(len(spans) + 1, np.int64), np.empty(np.diff(spans).sum(), np.uint8)
    _unquote(text, frozen(spans), offsets, out)
    return Ragged("bytes", offsets, out[: offsets[-1]])


@inline
def _masks(text: Array, at: int, delimiter: int) -> tuple[np.uint64, np.uint64]:
    """The block's delimiters, and its line ends."""
    ends = between(text, at, 10, 10) | (between(text, at, 13, 13) & ~between(text, at + 1, 10, 10))
    tab = 9 if delimiter == 32 else delimiter
    return (between(text, at, delimiter, delimiter) | between(text, at, tab, tab)) & ~ends, ends


@inline
def _skip_blanks(text: Array, at: int, stop: int) -> int:
    while at < stop and text[_U(at)] <= 32:
        at += 1
    return at


@inline
def _cell(text: Array, stops: Array, cell: int, quoted: bool) -> tuple[int, int]:
    stop = stops[_U(cell + 1)]
    start = _skip_blanks(text, stops[_U(cell)] + 1, stop)
    while start < stop and text[_U(stop - 1)] <= 32:
        stop -= 1
    if text[_U(start)] == _QUOTE and quoted and stop - start > 1 and text[_U(stop - 1)] == _QUOTE:
        return start + 1, stop - 1
    return start, stop


@inline
def _is_escaped(text: Array, at: int) -> bool:
    before = at
    while text[before - 1] == 92:
        before -= 1
    return (at - before) % 2 == 1


@loop
def _count(text: Array, size: int, delimiter: int) -> tuple[int, int]:
    cells = lines = 0
    for at in range(0, size, BLOCK):
        delimiters, ends = _masks(text, at, delimiter)
        cells, lines = cells + ones(delimiters | ends), lines + ones(ends)
    return cells, lines


@loop
def _scan(
    text: Array,
    size: int,
    delimiter: int,
    quoting: int,
    comments: bool,
    stops: Array,
    firsts: Array,
    numbers: Array,
) -> tuple[int, int, int, int, int]:
    """The whole rows, their end, the lines, `unclosed` and `stray`. What has no room is not stored.

    A quote opens only at the start of a cell, so the one in 5" nails is plain text.
    """
    last_cell, last_row = len(stops) - 1, len(firsts) - 1
    cell = row = line = start = end = firsts[0] = numbers[0] = 0
    opened = stray = doubled = stops[0] = -1
    for block in range(0, size, BLOCK):
        delimiters, ends = _masks(text, block, delimiter)
        quotes = between(text, block, _QUOTE, _QUOTE) if quoting else _U(0)
        events = delimiters | ends | quotes
        while events:
            at, event = block + lowest(events), events & (_U(0) - events)
            events ^= event
            if event & delimiters:
                if opened < 0:
                    if delimiter != 32 or at > start:
                        cell += 1
                        stops[_U(min(cell, last_cell))] = at
                    start = at + 1
            elif event & ends:
                line += 1
                if opened < 0:
                    cell, row, start, end = cell + 1, row + 1, at + 1, at + 1
                    stops[_U(min(cell, last_cell))] = at
                    firsts[_U(min(row, last_row))], numbers[_U(min(row, last_row))] = cell, line
            elif opened < 0:
                first = _skip_blanks(text, start, at) if start > doubled else -1
                if first == at and not (comments and (text[end] == 35 or text[end] == 37)):
                    opened = line
                doubled = at  # No later quote of this cell opens it.
            elif at != doubled and not (quoting == BACKSLASH and _is_escaped(text, at)):
                if text[at + 1] == _QUOTE:
                    doubled = at + 1
                else:
                    if opened < line and stray < 0:
                        after = at + 1
                        while text[after] == 32 and delimiter != 32:
                            after += 1
                        stray = -1 if text[after] == delimiter or text[after] < 32 else opened
                    opened = -1
    return row, end, line, opened, stray


@loop
def _filled(text: Array, stops: Array, firsts: Array, quoted: bool, filled: Array) -> None:
    for row in range(len(filled)):
        cell = firsts[row + 1]
        while cell > firsts[row]:
            start, stop = _cell(text, stops, cell - 1, quoted)
            if start < stop:
                break
            cell -= 1
        filled[row] = cell - firsts[row]


@loop
def _spans(
    text: Array, stops: Array, firsts: Array, counts: Array, columns: Array, quoted: bool, spans: Array
) -> None:
    for row in range(len(firsts)):
        for i in range(len(columns)):
            span = (
                _cell(text, stops, firsts[row] + columns[i], quoted) if columns[i] < counts[row] else (0, 0)
            )
            spans[row, i, 0], spans[row, i, 1] = span


@loop
def _decimals(
    text: Array,
    stops: Array,
    firsts: Array,
    counts: Array,
    columns: Array,
    quoted: bool,
    mark: int,
    other_mark: int,
    numbers: Array,
) -> int:
    odd = 0
    for row in range(len(firsts)):
        for i in range(len(columns)):
            span = (
                _cell(text, stops, firsts[row] + columns[i], quoted) if columns[i] < counts[row] else (0, 0)
            )
            numbers[row, i] = number = decimal(text, span[0], span[1], mark, other_mark)
            odd += not abs(number) < np.inf
    return odd


@loop
def _unquote(text: Array, spans: Array, offsets: Array, out: Array) -> None:
    size = 0
    for i in range(len(spans)):
        at, stop = spans[i, 0], spans[i, 1]
        quoted = at > 0 and text[at - 1] == _QUOTE
        while at < stop:
            if quoted and at + 1 < stop and text[_U(at + 1)] == _QUOTE:
                at += text[at] == _QUOTE or (text[at] == 92 and text[at + 2] != _QUOTE)
            out[_U(size)] = text[_U(at)]
            at, size = at + 1, size + 1
        offsets[i + 1] = size
