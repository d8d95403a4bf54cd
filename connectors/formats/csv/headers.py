"""Whether a delimited file has a header, and the names of its columns. See docs/reference/tables.md."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcore.connectors.formats.csv.delimited import CsvRows
from streamcore.connectors.formats.csv.kinds import (
    ABSENT,
    DECIMAL,
    EMPTY,
    INTEGER,
    TEXT,
    kinds_of,
    usual_kinds,
)
from streamcore.connectors.tables.choosing import is_index, unique
from streamcore.items.columns import Array

_USUAL = re.compile(
    r"(?i)(\w+[ _.-])?(text|name|title|body|content|label|question|answer|prompt|response|sentence|document|"
    r"description|comment|review|message|category|url|tag|input|output|summary|query|instruction)s?"
)


class Header(NamedTuple):
    """The row that names the columns, if there is one, and whether that is more than a guess."""

    row: CsvRows | None
    sure: bool = True


def header_of(rows: CsvRows, body: CsvRows, width: int, spaced: bool, wanted: Sequence[str]) -> Header:
    """`body` is `rows` less titles and comments. `wanted` are the columns that options name."""
    first = judge_first_row(body, width, wanted)
    above = rows[rows.numbers < body.numbers[0]][-1:]
    if not len(above) or (first.row is not None and first.sure):
        return first
    # What passed for a title or a comment may be a header: "#,name", "# x,y", or one that lacks a name.
    names = above.cells(0, above.filled[0])
    fits = above.fit(width)[0]
    names[0] = names[0].lstrip("#% ")
    if _names_any(names, wanted):
        return Header(above)
    plain = all(len(name.split()) <= 3 and not re.search(r"[:!=]|^[-+.\d]+$", name) for name in names)
    if not plain or len(names) == 1 or _by_position(wanted) or (above.comments()[0] and (spaced or not fits)):
        return first
    return Header(above) if first.row is None or fits else first


def judge_first_row(body: CsvRows, width: int, wanted: Sequence[str]) -> Header:
    """Whether the first row is a header."""
    row = body[:1]
    names = body.cells(0, width)
    below = first_rows(body[1:][body[1:].fit(width)], width)
    own = kinds_of(row, width)[0]
    kinds = kinds_of(below, width)
    usual = usual_kinds(kinds) if len(below) else np.where(own == TEXT, TEXT, DECIMAL)
    if _names_any(
        [name for name, kind in zip(names, own, strict=True) if kind == TEXT or name == "0"], wanted
    ):
        return Header(row)
    typed = ~np.isin(usual, (EMPTY, TEXT)) & ~np.isin(own, (EMPTY, ABSENT))
    words = typed & (own == TEXT)
    if 2 * words.sum() > typed.sum() or any(is_index(names[place]) for place in np.flatnonzero(words)):
        return Header(row)
    if count := _count_numbered_names(names, own):
        if own[0] == EMPTY or words.any() or (usual[own == INTEGER] != DECIMAL).all():
            return Header(row)
        decimals = 2 * (kinds[:, own == INTEGER] == DECIMAL).sum() > len(below) * count
        if count > (1 if decimals else 2) and not _by_position(wanted):
            return Header(row if decimals or own[0] == TEXT else None, sure=False)
    if typed.any() or _by_position(wanted):
        return Header(None)
    if any(map(is_usual, names)) or (own[0] == EMPTY and usual[0] == DECIMAL):
        return Header(row)
    return _judge_by_looks(row, names, [below.cells(i, width) for i in range(len(below))])


def names_in(header: Header, body: CsvRows, width: int) -> list[str]:
    if (row := header.row) is None:
        return [str(place + 1) for place in range(width)]
    names = row.cells(0, width if row.fit(width)[0] else row.filled[0])
    names[0] = re.sub(r"^[#%] +(?=\S)", "", names[0])
    if len(names) == width - 1:
        # R's write.table gives the row names no place in the header.
        below = first_rows(body[body.numbers > row.numbers[0]], 1)
        labels = [below.cells(i, 1)[0] for i in range(len(below))]
        if len(set(labels)) == len(labels) and not (kinds_of(below, 1) == DECIMAL).any():
            names.insert(0, "")
    return unique(names)


def is_units(body: CsvRows, names: Sequence[str]) -> bool:
    """Whether the first row below the header gives units: short words, and no number, above numbers."""
    rows = first_rows(body, len(names))
    if len(rows) < 3:
        return False
    kinds = kinds_of(rows, len(names))
    cells = rows.cells(0, len(names))
    numeric = np.flatnonzero(usual_kinds(kinds[1:]) == DECIMAL)
    own = kinds[0, numeric]
    words = [cells[place] for place in numeric if kinds[0, place] == TEXT]
    # A word that comes again further down stands for a missing number.
    alone = not (kinds[1:, numeric] == TEXT).any()
    short = all((len(word) <= 24 and not word[0].isdecimal()) or word.startswith("1/") for word in words)
    if words:
        return bool(alone and short and np.isin(own, (EMPTY, ABSENT, TEXT)).all())
    # A dash stands for no unit, unless dashes further down stand for missing numbers.
    dashes = len(names) > 1 and len(numeric) and {cell.strip() for cell in cells} - {""} == {"-"}
    return bool(dashes) and all("-" not in rows.cells(row, len(names)) for row in range(1, len(rows)))


def first_rows(rows: CsvRows, width: int) -> CsvRows:
    """As many as it takes to tell titles and a header from records."""
    return rows[: min(40, 2 + 2**16 // width)]


def is_usual(name: str) -> bool:
    return bool(_USUAL.fullmatch(name) or (name and len(name.split()) < 3 and is_index(name)))


def _judge_by_looks(row: CsvRows, names: list[str], below: list[list[str]]) -> Header:
    """Where all is text: names are short, are no sentences, and do not come again in their columns."""
    recurs = any(name and name == cell for cells in below for name, cell in zip(names, cells, strict=True))
    wordy = any(len(name.split()) > 3 or name.endswith((".", "!")) for name in names)
    own, *others = (sum(len(cell.split()) for cell in cells) for cells in (names, *below))
    if len(others) > 1 and 2 * own <= min(others) and not recurs:
        return Header(row, sure=not wordy and own <= len(names))
    return Header(None if recurs or wordy or (len(names) == 1 and own > 1) else row, sure=False)


def _count_numbered_names(names: Sequence[str], kinds: Array) -> int:
    """How many numbers a row has if they count up from 0, as pandas names columns, or are years. Else 0."""
    numbers = [int(name) for name in names if name.isascii() and name.isdigit() and len(name) < 7]
    if not numbers or len(numbers) < np.isin(kinds, (INTEGER, DECIMAL)).sum():
        return 0
    start = numbers[0]
    counted = (start == 0 or 1800 <= start <= 2100) and numbers == list(range(start, start + len(numbers)))
    return len(numbers) if counted else 0


def _names_any(names: Sequence[str], wanted: Sequence[str]) -> bool:
    return not {name.casefold() for name in names}.isdisjoint(name.strip().casefold() for name in wanted)


def _by_position(wanted: Sequence[str]) -> bool:
    return bool(wanted) and all(name.strip().isdecimal() for name in wanted)
