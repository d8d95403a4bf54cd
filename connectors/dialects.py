"""How a delimited file is laid out: its delimiter, its width, and the title and header above its records."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamcore.columns import Array
from streamcore.connectors.choosing import is_index
from streamcore.connectors.csv_cells import (
    ABSENT,
    DECIMAL,
    EMPTY,
    INTEGER,
    SPREADSHEET_ERROR,
    TEXT,
    kinds_of,
    usual_kinds,
)
from streamcore.connectors.delimited import BACKSLASH, DOUBLED, UNQUOTED, Dialect, Rows, scan, unquoted
from streamcore.connectors.inputs import Head, end_of_lines

ONE_COLUMN = "\n"

_DECLARED = re.compile(rb'"?sep=([\t -~])"?[,;\t]*[\r\n]', re.IGNORECASE)
_TOP = 40  # The rows in which a title and a header are looked for.
_USUAL_NAME = re.compile(
    r"(?i)(.*[ _.-])?(text|name|title|body|content|label|question|answer|prompt|response|sentence|document|"
    r"description|comment|review|message|category|url|tags|input|output|summary|query|instruction)s?"
)


class Shape(NamedTuple):
    dialect: Dialect
    rows: Rows
    """The whole rows of the head, less any `sep=` line."""
    body: Rows
    """Those that are neither titles nor comments. The first may be a header."""
    width: int
    titles: Rows
    fitting: float
    """The share of the titles and the body that has the width."""
    numeric: float
    """The share of the first cells that hold numbers."""


class Header(NamedTuple):
    row: Rows | None
    sure: bool = True


def shapes(head: Head, delimiters: str) -> Iterator[Shape]:
    """The head as each delimiter would divide it, where that gives several columns."""
    declared = _DECLARED.match(head.text)
    for delimiter in declared[1].decode() if declared else delimiters:
        if declared or delimiter.encode() in head.text:
            quotings = [DOUBLED] + [BACKSLASH] * (b'\\"' in head.text)
            for quoting in quotings + [UNQUOTED] * (delimiter == "\t" and b'"' in head.text):
                shape = shape_as(head, Dialect(delimiter, quoting, comments=True))
                if declared or (shape.width > 1 and (delimiter != " " or shape.numeric > 0.5)):
                    yield shape


def best_shape(head: Head) -> Shape:
    found = max(shapes(head, "\t;,| "), key=merit, default=None)
    if found is None or (len(found.titles) and not is_titled(found)):
        return shape_as(head, Dialect(ONE_COLUMN))
    return found


def merit(shape: Shape) -> tuple[bool, float, float]:
    return shape.rows.stray < 0 or shape.dialect.delimiter != " ", shape.fitting, round(shape.numeric, 1)


def shape_as(head: Head, dialect: Dialect) -> Shape:
    data = np.frombuffer(head.text, np.uint8)
    rows = scan(data if head.whole or data[-1] in b"\r\n" else data[: end_of_lines(data)], dialect)
    rows = rows[1:] if _DECLARED.match(head.text) else rows
    comments = is_comment(rows)
    plain = rows if comments.all() else rows[~comments]
    if not len(plain):
        return Shape(dialect, rows, plain, 1, plain, 0, 0)
    size = int(plain.counts.max()) + 2
    fits = np.cumsum(
        np.bincount(plain.filled, minlength=size) - np.bincount(plain.counts + 1, minlength=size)
    )
    width = int(fits.argmax())
    if width == 1 < plain.filled[0] or fits[width] == fits[plain.filled[0]] == 1 < plain.filled[0]:
        width = int(plain.filled[0])
    kinds = kinds_of(plain[: min(_TOP, 2 + 2**16 // width)], width)
    numbers, held = np.isin(kinds, (INTEGER, DECIMAL)).sum(axis=1), (kinds != EMPTY).sum(axis=1)
    top = plain[: len(kinds)]
    sparse = (2 * held <= width) & (kinds[:, 0] == TEXT) & (top.filled < width)
    titles = int(((~top.fit(width) | sparse) & (2 * numbers <= held) & (kinds[:, 0] == TEXT)).argmin())
    # A quote that swallows lines leaves few rows, which may all fit.
    damaged = rows.stray >= 0 or (head.whole and rows.unclosed >= 0)
    fitting = float(plain.fit(width).mean()) - 0.1 * damaged
    numeric = float(numbers[titles:].sum() / max(1, held[titles:].sum()))
    return Shape(dialect, rows, plain[titles:], width, plain[:titles], fitting, numeric)


def is_comment(rows: Rows) -> Array:
    """Which rows start with # or %, and not with a spreadsheet's #N/A."""
    marked = rows.marked()
    for row, start in zip(np.flatnonzero(marked), rows[marked].starts, strict=True):
        marked[row] = not re.match(SPREADSHEET_ERROR.encode(), rows.text[start : start + 8].tobytes())
    return marked


def cells_of(row: Rows, width: int) -> list[str]:
    cells = unquoted(row.text, row.spans(np.arange(width))[0])
    return [cell.decode(errors="replace").strip() for cell in cells.to_bytes()]


def header_of(shape: Shape, wanted: Sequence[str]) -> Header:
    """The row of names, if there is one. `wanted` are the columns that options name."""
    rows, body, width = shape.rows, shape.body, shape.width
    first = _judged(body, width, wanted)
    above = rows[rows.numbers < body.numbers[0]][-1:]
    if not len(above) or (first.row is not None and first.sure):
        return first
    # What passed for a title or a comment may be a header: "#,name", "# x,y", or one that lacks a name.
    names = cells_of(above, int(above.filled[0]))
    names[0] = names[0].lstrip("#% ")
    if _names_any(names, wanted):
        return Header(above)
    plain = all(len(name.split()) <= 3 and not re.search(r"[:!=]|^[-+.\d]+$", name) for name in names)
    if not plain or len(names) == 1 or any(name.strip().isdecimal() for name in wanted):
        return first
    if is_comment(above)[0] and (not above.fit(width)[0] or shape.dialect.delimiter == " "):
        return first
    return Header(above) if first.row is None or above.fit(width)[0] else first


def _judged(body: Rows, width: int, wanted: Sequence[str]) -> Header:
    """Whether the first row is a header."""
    row, names = body[:1], cells_of(body[:1], width)
    below = body[1:][body[1:].fit(width)][: min(_TOP, 2 + 2**16 // width)]
    own, kinds = kinds_of(row, width)[0], kinds_of(below, width)
    usual = usual_kinds(kinds) if len(below) else np.where(own == TEXT, TEXT, DECIMAL)
    if _names_any(
        [name for name, kind in zip(names, own, strict=True) if kind == TEXT or name == "0"], wanted
    ):
        return Header(row)
    typed = ~np.isin(usual, (EMPTY, TEXT)) & ~np.isin(own, (EMPTY, ABSENT))
    words = typed & (own == TEXT)
    if 2 * words.sum() > typed.sum() or any(is_index(names[place]) for place in np.flatnonzero(words)):
        return Header(row)
    by_position = bool(wanted) and all(name.strip().isdecimal() for name in wanted)
    numbered = [int(name) for name in names if name.isascii() and name.isdigit() and len(name) < 7]
    if numbered and len(numbered) == np.isin(own, (INTEGER, DECIMAL)).sum() and _count_up(numbered):
        # pandas numbers its columns from 0, and statistics name theirs by years.
        if own[0] == EMPTY or words.any() or (len(below) and (usual[own == INTEGER] != DECIMAL).all()):
            return Header(row)
        decimals = 2 * (kinds[:, own == INTEGER] == DECIMAL).sum() > len(below) * len(numbered)
        if len(numbered) > 2 or (decimals and len(numbered) > 1):
            return Header(row if (decimals or own[0] == TEXT) and not by_position else None, by_position)
    if typed.any() or by_position:
        return Header(None)
    if any(_USUAL_NAME.fullmatch(name) or is_index(name) for name in names if name and len(name.split()) < 3):
        return Header(row)
    if own[0] == EMPTY and usual[0] == DECIMAL:
        return Header(row)
    later = [cells_of(below[i : i + 1], width) for i in range(len(below))]
    recurs = any(name and name == cell for cells in later for name, cell in zip(names, cells, strict=True))
    wordy = any(len(name.split()) > 3 or name.endswith((".", "!")) for name in names)
    lengths = [sum(len(cell.split()) for cell in cells) for cells in (names, *later)]
    shortest = all(2 * lengths[0] <= length for length in lengths[1:])
    if shortest and later and not recurs:
        return Header(row, not wordy)
    return Header(None if recurs or wordy or (width == 1 and lengths[0] > 1) else row, False)


def is_titled(shape: Shape) -> bool:
    """Whether a first line of one cell is a title, and not the start of one column whose texts hold commas."""
    if shape.titles.filled[0] > 1 or shape.titles.counts[0] > 1 or shape.numeric > 0.3:
        return True
    header = _judged(shape.body, shape.width, ())
    spaced = (shape.body.text[shape.body.stops[shape.body.firsts[0] + 1] + 1]) == 32
    return header.row is not None and shape.body.fit(shape.width).mean() > 0.8 and (header.sure or not spaced)


def _names_any(names: Sequence[str], wanted: Sequence[str]) -> bool:
    return not {name.casefold() for name in names}.isdisjoint(name.strip().casefold() for name in wanted)


def _count_up(numbers: list[int]) -> bool:
    start = numbers[0]
    return (start == 0 or 1800 <= start <= 2100) and numbers == list(range(start, start + len(numbers)))
