"""The kernels of `delimited`, which find cells 64 bytes at a time in padded text.

Arrow's CSV reader pays for every column of every chunk, and does not say where a record stood.
"""

# In a kernel, `byte in (A, B)` would be a loop over a tuple.
# ruff: noqa: SIM109

from typing import Any

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.connectors.formats.scanning.characters import (
    BACKSLASH,
    HASH,
    PERCENT,
    QUOTE,
    SPACE,
    TAB,
)
from streamcore.connectors.formats.scanning.decimals import decimal
from streamcore.connectors.formats.scanning.vectorised import (
    BLOCK,
    line_ends,
    lowest,
    matching,
    ones,
)
from streamcore.items.columns import Array

UNQUOTED, DOUBLED, ESCAPED = range(3)
"""Quotes mean nothing, or a quote within a quoted cell is written "", or it may also be written \\"."""

Table = tuple[Array, Array, Array, Array, bool]  # The text, stops, firsts, counts and quoted of `CsvRows`.

_U = np.uint64


@inline
def _masks(text: Array, at: int, delimiter: int) -> tuple[np.uint64, np.uint64]:
    """The block's delimiters, and its line ends."""
    ends = line_ends(text, at)
    tab = TAB if delimiter == SPACE else delimiter
    return (matching(text, at, delimiter) | matching(text, at, tab)) & ~ends, ends


@inline
def _skip_blanks(text: Array, at: int, stop: int) -> int:
    while at < stop and text[_U(at)] <= SPACE:
        at += 1
    return at


@inline
def _cell(text: Array, stops: Array, cell: int, quoted: bool) -> tuple[int, int]:
    stop = stops[_U(cell + 1)]
    start = _skip_blanks(text, stops[_U(cell)] + 1, stop)
    while start < stop and text[_U(stop - 1)] <= SPACE:
        stop -= 1
    if text[_U(start)] == QUOTE and quoted and stop - start > 1 and text[_U(stop - 1)] == QUOTE:
        return start + 1, stop - 1
    return start, stop


@inline
def _is_escaped(text: Array, at: int) -> bool:
    before = at
    while text[before - 1] == BACKSLASH:
        before -= 1
    return (at - before) % 2 == 1


@loop
def count_cells(text: Array, size: int, delimiter: int) -> tuple[int, int]:
    cells = lines = 0
    for at in range(0, size, BLOCK):
        delimiters, ends = _masks(text, at, delimiter)
        cells += ones(delimiters | ends)
        lines += ones(ends)
    return cells, lines


@loop
def scan_cells(text: Array, size: int, dialect: tuple[int, int, bool], found: Any) -> tuple[int, ...]:
    """The whole rows, their end, the lines, `unclosed` and `stray`. What has no room is not stored.

    A quote opens only at the start of a cell, so the one in 5" nails is plain text.
    """
    delimiter, quoting, comments = dialect
    stops, firsts, numbers = found
    last_cell = len(stops) - 1
    last_row = len(firsts) - 1
    cell = row = line = 0
    start = 0  # Where the current cell starts.
    end = 0  # Where the last whole row ends.
    opened = -1  # The line of the quote that is open.
    stray = -1
    doubled = -1  # The place of the last quote that can neither open nor close a cell.
    firsts[0] = 0
    numbers[0] = 0
    stops[0] = -1
    for block in range(0, size, BLOCK):
        delimiters, ends = _masks(text, block, delimiter)
        quotes = matching(text, block, QUOTE) if quoting else _U(0)
        events = delimiters | ends | quotes
        while events:
            at = block + lowest(events)
            event = events & (_U(0) - events)
            events ^= event
            if event & delimiters:
                if opened < 0:
                    if delimiter != SPACE or at > start:
                        cell += 1
                        stops[_U(min(cell, last_cell))] = at
                    start = at + 1
            elif event & ends:
                line += 1
                if opened < 0:
                    cell += 1
                    row += 1
                    start = at + 1
                    end = at + 1
                    stops[_U(min(cell, last_cell))] = at
                    firsts[_U(min(row, last_row))] = cell
                    numbers[_U(min(row, last_row))] = line
            elif opened < 0:
                first = _skip_blanks(text, start, at) if start > doubled else -1
                if first == at:
                    mark = text[_skip_blanks(text, end, at)]
                    opened = -1 if comments and (mark == HASH or mark == PERCENT) else line
                doubled = at  # No later quote of this cell opens it.
            elif at != doubled and not (quoting == ESCAPED and _is_escaped(text, at)):
                if text[at + 1] == QUOTE:
                    doubled = at + 1
                else:
                    if opened < line and stray < 0:
                        after = at + 1
                        while text[after] == SPACE and delimiter != SPACE:
                            after += 1
                        stray = -1 if text[after] == delimiter or text[after] < SPACE else opened
                    opened = -1
    return row, end, line, opened, stray


@loop
def count_filled(text: Array, stops: Array, firsts: Array, quoted: bool, filled: Array) -> None:
    for row in range(len(filled)):
        cell = firsts[row + 1]
        while cell > firsts[row]:
            start, stop = _cell(text, stops, cell - 1, quoted)
            if start < stop:
                break
            cell -= 1
        filled[row] = cell - firsts[row]


@inline
def _span(table: Table, row: int, column: int) -> tuple[int, int]:
    text, stops, firsts, counts, quoted = table
    return _cell(text, stops, firsts[row] + column, quoted) if column < counts[row] else (0, 0)


@loop
def find_spans(table: Table, columns: Array, spans: Array) -> None:
    for row in range(len(spans)):
        for i in range(len(columns)):
            spans[row, i, 0], spans[row, i, 1] = _span(table, row, columns[i])


@loop
def read_decimals(table: Table, columns: Array, mark: int, other_mark: int, numbers: Array) -> int:
    odd = 0
    for row in range(len(numbers)):
        for i in range(len(columns)):
            start, stop = _span(table, row, columns[i])
            numbers[row, i] = number = decimal(table[0], start, stop, mark, other_mark)
            odd += not abs(number) < np.inf
    return odd


@loop
def unquote(text: Array, spans: Array, offsets: Array, out: Array) -> None:
    size = 0
    for i in range(len(spans)):
        at, stop = spans[i, 0], spans[i, 1]
        quoted = at > 0 and text[at - 1] == QUOTE
        while at < stop:
            if quoted and at + 1 < stop and text[_U(at + 1)] == QUOTE:
                at += text[at] == QUOTE or (text[at] == BACKSLASH and text[at + 2] != QUOTE)
            out[_U(size)] = text[_U(at)]
            at += 1
            size += 1
        offsets[i + 1] = size
