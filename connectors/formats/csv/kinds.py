"""What the cells and the columns of delimited text hold, since CSV has no types."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from streamcore.connectors.formats.csv import spelling
from streamcore.connectors.formats.csv.cells import CsvCells, is_list
from streamcore.connectors.formats.csv.delimited import CsvRows
from streamcore.connectors.formats.csv.spelling import Spelling
from streamcore.connectors.formats.json.strings import member_elements
from streamcore.connectors.tables import values
from streamcore.connectors.tables.values import Field
from streamcore.items.columns import Array

EMPTY, ABSENT, INTEGER, DECIMAL, FLAG, LIST, TEXT = range(7)
"""What a cell holds. ABSENT is a word for a missing number."""

_ABSENT = re.compile(rf"{values.NO_NUMBER.pattern}|[-+]?inf(inity)?")


def kinds_of(rows: CsvRows, width: int) -> Array:
    """What each cell of some rows holds, whichever mark its decimals have."""
    columns = np.arange(width)
    numbers = rows.decimals(columns, ".,")[0]
    kinds = np.where(numbers == np.floor(numbers), np.uint8(INTEGER), np.uint8(DECIMAL))
    row, column = np.nonzero(np.isnan(numbers))
    cells, places = spelling.distinct(rows.text, rows.spans_at(row, column))
    kinds[row, column] = np.array([_kind(cell.strip()) for cell in cells], np.uint8)[places]
    return kinds


def usual_kinds(kinds: Array) -> Array:
    """What most cells of each column hold, missing ones aside. DECIMAL stands for all numbers."""
    order = np.array([EMPTY, DECIMAL, FLAG, LIST, TEXT])
    counts = np.stack([(np.where(kinds == INTEGER, DECIMAL, kinds) == kind).sum(axis=0) for kind in order])
    counts[0] = 0
    usual: Array = order[counts.argmax(axis=0)]
    return usual


def fields_of(rows: CsvRows, kinds: Array, names: Sequence[str], wants_numbers: bool) -> list[Field]:
    plain = {EMPTY: "other", DECIMAL: "number", FLAG: "flag", TEXT: "text"}
    has_words = (kinds == TEXT).any(axis=0).tolist()
    fields = []
    for place, (name, kind) in enumerate(zip(names, usual_kinds(kinds).tolist(), strict=True)):
        if kind != LIST:
            fields.append(
                Field(name, plain[kind], head=partial(_head, rows, place), has_words=has_words[place])
            )
            continue
        cells = CsvCells(rows.text, rows[kinds[:, place] == LIST].column(place), Spelling())
        lists = cells.lists()
        _, offsets, inside = lists.members(b"[")
        if inside.opens(b"'\"").any():
            held = "strings"
        elif member_elements(lists.text, inside.spans)[1].any():
            held = "floats"
        else:
            held = "integers"
        # Without brackets, whole numbers may be a telephone number or a date as well as a list.
        wordy = held == "integers" and not wants_numbers and not lists.opens(b"[({").any()
        fields.append(Field(name, "text" if wordy else held, values.usual(np.diff(offsets).tolist())))
    return fields


def spelling_of(rows: CsvRows, kinds: Array, delimiter: str) -> Spelling:
    numeric = np.flatnonzero(usual_kinds(kinds) == DECIMAL)
    with_points, with_commas = (~np.isnan(rows.decimals(numeric, mark)[0]) for mark in ".,")
    is_number = np.isin(kinds[:, numeric], (INTEGER, DECIMAL))
    cells: list[str] = []
    for marked in (
        with_points & ~with_commas,
        with_commas & ~with_points,
        is_number & ~with_points & ~with_commas,
    ):
        row, column = np.nonzero(marked)
        step = len(row) // 100 + 1
        cells += spelling.distinct(rows.text, rows.spans_at(row[::step], numeric[column[::step]]))[0]
    return Spelling.of(cells, delimiter)


def _head(rows: CsvRows, place: int) -> list[str]:
    return CsvCells(rows.text, rows.column(place), Spelling()).values


def _kind(cell: str) -> int:
    if len(cell) <= spelling.LONGEST:
        if _ABSENT.fullmatch(cell):
            return ABSENT if cell else EMPTY
        if cell.lower() in spelling.FLAGS:
            return FLAG
        if not np.isnan(spelling.number(cell, ".,")):
            return DECIMAL
    return LIST if cell[0] in "[({0123456789+-." and is_list(cell.encode()) else TEXT
