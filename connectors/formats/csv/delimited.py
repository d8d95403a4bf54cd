"""Delimited text as rows of cells."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamcore.connectors.files.inputs import end_of_lines
from streamcore.connectors.formats.csv import scanner as csv_scanning
from streamcore.connectors.formats.csv.scanner import DOUBLED, UNQUOTED
from streamcore.connectors.formats.scanning.characters import HASH, LINE_FEED, PERCENT, SPACE
from streamcore.connectors.formats.scanning.tokens import pieces
from streamcore.connectors.formats.scanning.vectorised import pad_text
from streamcore.connectors.tables.values import SPREADSHEET_ERROR
from streamcore.items.columns import Array, Ragged, frozen


class Dialect(NamedTuple):
    """How cells are divided and quoted."""

    delimiter: str
    """A space stands for any run of spaces and tabs, and a line end for no delimiter at all."""
    quoting: int = DOUBLED
    comments: bool = False
    """Whether quotes mean nothing in a line that starts with # or %."""


@dataclass(frozen=True, eq=False)
class CsvRows:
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

    def __getitem__(self, rows: slice | Array) -> "CsvRows":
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
        starts = self.starts
        ends = self.ends
        if len(self) and np.array_equal(starts[1:], ends[:-1]):
            return Ragged("bytes", np.append(starts, ends[-1]) - starts[0], self.text[starts[0] : ends[-1]])
        return pieces(self.text, starts, ends)

    def fit(self, width: int) -> Array:
        """Which rows have that many cells, trailing separators aside."""
        return (self.filled <= width) & (width <= self.counts)

    def comments(self) -> Array:
        """Which rows start with # or %, and not with a spreadsheet's #N/A."""
        starts = self.starts
        indented = np.flatnonzero(self.text[starts] <= SPACE)
        starts[indented] = self[indented].column(0)[:, 0]
        marked: Array = (self.text[starts] == HASH) | (self.text[starts] == PERCENT)
        for row in np.flatnonzero(marked):
            marked[row] = not re.match(
                SPREADSHEET_ERROR, self.text[starts[row] :][:8].tobytes().decode("latin-1")
            )
        return marked

    def cells(self, row: int, width: int) -> list[str]:
        cells = unquote_cells(self.text, self[np.array([row])].spans(np.arange(width))[0])
        return [cell.decode(errors="replace").strip() for cell in cells.to_bytes()]

    def column(self, place: int) -> Array:
        return self.spans(np.array([place]))[:, 0]

    def spans(self, columns: Array) -> Array:
        """The start and stop of each row's cells, less outer spaces and quotes. A cell it lacks is empty."""
        spans = np.empty((len(self), len(columns), 2), np.int64)
        csv_scanning.find_spans(self._table, frozen(columns, np.int64), spans)
        return spans

    def decimals(self, columns: Array, marks: str) -> tuple[Array, int]:
        """What `decimal` makes of each row's cells, and how many of those numbers are not finite."""
        numbers = np.empty((len(self), len(columns)))
        mark = ord(marks[0])
        other = ord(marks[-1])
        return numbers, csv_scanning.read_decimals(
            self._table, frozen(columns, np.int64), mark, other, numbers
        )

    def spans_at(self, rows: Array, columns: Array) -> Array:
        """The span of one cell for each pair of a row and a column."""
        cells = self[rows]
        shifted = replace(cells, firsts=cells.firsts + columns, counts=cells.counts - columns)
        return shifted.column(0)

    @property
    def _table(self) -> csv_scanning.Table:
        return self.text, self.stops, frozen(self.firsts), frozen(self.counts), self.quoted


def scan(data: Array, dialect: Dialect) -> CsvRows:
    text = pad_text(data)
    delimiter = ord(dialect.delimiter)
    size = len(data) + int(text[len(data)] == LINE_FEED)
    cells, most = csv_scanning.count_cells(text, size, delimiter)
    stops = np.empty(cells + 1, np.int64)
    (firsts, numbers) = np.empty((2, most + 1), np.int64)
    count, _, *lines = csv_scanning.scan_cells(
        text, size, (delimiter, *dialect[1:]), (stops, firsts, numbers)
    )
    stops = frozen(stops)
    quoted = dialect.quoting != UNQUOTED
    counts = np.diff(firsts[: count + 1])
    filled = np.empty(count, np.int64)
    csv_scanning.count_filled(text, stops, firsts, quoted, filled)
    rows = CsvRows(text, len(data), quoted, stops, firsts[:count], counts, filled, numbers[:count], *lines)
    if dialect.delimiter == "\n":
        # Among the rows of one column, ",," is still a row of empty cells.
        starts = rows.starts
        ends = rows.ends
        for row in np.flatnonzero((text[starts] == ord(",")) | (text[starts] == ord(";"))):
            filled[row] = bool(text[starts[row] : ends[row]].tobytes().strip(b",; \r\n"))
    return rows if filled.all() else rows[filled > 0]


def end_of_rows(data: Array, dialect: Dialect) -> int:
    """Where the last whole row ends, or 0."""
    size = end_of_lines(data)
    if dialect.quoting == UNQUOTED or not (data[:size] == ord('"')).any():
        return size
    nowhere = tuple(np.empty((3, 1), np.int64))
    marks = (ord(dialect.delimiter), *dialect[1:])
    return csv_scanning.scan_cells(pad_text(data[:size]), size, marks, nowhere)[1]


def unquote_cells(text: Array, spans: Array) -> Ragged:
    """The cells, with each escaped quote as one quote."""
    offsets = np.zeros(len(spans) + 1, np.int64)
    out = np.empty(np.diff(spans).sum(), np.uint8)
    csv_scanning.unquote(text, frozen(spans), offsets, out)
    return Ragged("bytes", offsets, out[: offsets[-1]])
