"""The cells of delimited text as columns, and what a column holds, since CSV has no types."""

import ast
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcore.columns import Array, Ragged
from streamcore.connectors import spelling, values
from streamcore.connectors.decimals import decimals
from streamcore.connectors.delimited import Rows, unquoted
from streamcore.connectors.json_cells import JsonCells
from streamcore.connectors.json_strings import member_elements, members
from streamcore.connectors.scanning import padded
from streamcore.connectors.spelling import Spelling
from streamcore.connectors.tokens import pieces
from streamcore.connectors.values import Field
from streamcore.faults import Fault

EMPTY, ABSENT, INTEGER, DECIMAL, FLAG, LIST, TEXT = range(7)
"""What a cell holds. ABSENT is a word for a missing number."""

SPREADSHEET_ERROR = r"#(?:N/A|DIV/0!|[A-Z]{3,5}[!?])"
_ABSENT = re.compile(rf"(?i)[-+]?(nan|inf(inity)?)|n/?a|<na>|null|none|\\N|[-?.]?|{SPREADSHEET_ERROR}")
_NUMBER = rb"(?:[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+|-?inf|nan|NaN|null|None|\.\.\.)"
_MEMBER = rb"""(?:%b|'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+")""" % _NUMBER
_BRACKETED = re.compile(rb"[\[({]\s*+(?:%b(?:[\s,]++|(?=.$)))*+[\])}]" % _MEMBER)
_BARE = re.compile(rb"%b(?:(?:, ?| ++)%b){2,}+" % (_NUMBER, _NUMBER))
_NUMPY_SCALAR = re.compile(rb"np\.\w+\(([^()]*)\)")


@dataclass(frozen=True, eq=False)
class CsvCells:
    text: Array
    spans: Array
    spelling: Spelling

    def __getitem__(self, rows: slice | Array) -> "CsvCells":
        return replace(self, spans=self.spans[rows])

    def numbers(self) -> Array:
        found = decimals(self.text, self.spans, self.spelling.marks)
        if len(odd := np.flatnonzero(np.isnan(found))):
            found[odd] = self.spelling.mend(found[odd], self.text, self.spans[odd])
        return found

    def vectors(self, width: int) -> tuple[Array, list[Fault]]:
        return self.lists().vectors(width)

    def sets(self) -> tuple[Ragged, list[Fault]]:
        return self.lists().sets()

    def texts(self) -> tuple[Ragged, Array]:
        """An empty cell is an empty text. Quotes are no part of a word, so they can stay doubled."""
        return pieces(self.text, *self.spans.T), np.zeros(len(self.spans), bool)

    def labels(self) -> tuple[Ragged, list[Fault]]:
        empty = np.flatnonzero(self.spans[:, 0] == self.spans[:, 1])
        return unquoted(self.text, self.spans), [Fault(empty, "is empty")]

    def objects(self) -> Array:
        return values.objects(
            [c.decode(errors="replace") for c in unquoted(self.text, self.spans).to_bytes()]
        )

    def lists(self) -> "ListCells":
        cells = unquoted(self.text, self.spans)
        text = cells.values.tobytes()
        if b"(" in text:
            text = _NUMPY_SCALAR.sub(lambda scalar: scalar[1].center(len(scalar[0])), text)
        spans = np.stack([cells.offsets[:-1], cells.offsets[1:]], axis=1)
        return ListCells(padded(np.frombuffer(text, np.uint8)), spans, _list)


class ListCells(JsonCells):
    """Lists in any brackets or none, as JSON, Python, numpy and PostgreSQL print them."""

    def members(self, bracket: bytes) -> tuple[Array, Array, JsonCells]:
        closed = np.isin(self.text[self.spans[:, 1] - 1], list(b"])}"))
        bracketed = self.opens(b"[({") & closed
        listed = bracketed | self.opens(b"0123456789+-.")
        offsets, spans = members(self.text, (self.spans + np.outer(bracketed, [1, -1])) * listed[:, None])
        return listed, offsets, _Members(self.text, spans)


class _Members(JsonCells):
    def numbers(self) -> Array:
        return decimals(self.text, self.spans)


def matrix(rows: Rows, columns: Array, spelt: Spelling) -> Array:
    """The numbers in some columns, all at once."""
    numbers, odd = rows.decimals(columns, spelt.marks)
    if odd:
        row, column = np.nonzero(~np.isfinite(numbers))
        numbers[row, column] = spelt.mend(
            numbers[row, column], rows.text, rows.spans_at(row, columns[column])
        )
    return numbers


def kinds_of(rows: Rows, width: int) -> Array:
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


def fields_of(rows: Rows, kinds: Array, names: Sequence[str], wants_vectors: bool) -> list[Field]:
    plain = {EMPTY: "other", DECIMAL: "number", FLAG: "flag", TEXT: "text"}
    fields = []
    for place, (name, kind) in enumerate(zip(names, usual_kinds(kinds).tolist(), strict=True)):
        if kind != LIST:
            fields.append(Field(name, plain[kind]))
            continue
        cells = CsvCells(rows.text, rows[kinds[:, place] == LIST].spans(np.array([place]))[:, 0], Spelling())
        lists = cells.lists()
        _, offsets, inside = lists.members(b"[")
        held = "floats" if member_elements(lists.text, inside.spans)[1].any() else "integers"
        held = "strings" if inside.opens(b"'\"").any() else held
        # Without brackets, whole numbers may be a telephone number or a date as well as a list.
        wordy = held == "integers" and not wants_vectors and not lists.opens(b"[({").any()
        fields.append(Field(name, "text" if wordy else held, values.usual(np.diff(offsets).tolist())))
    return fields


def spelling_of(rows: Rows, kinds: Array, delimiter: str) -> Spelling:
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


def _kind(cell: str) -> int:
    if len(cell) <= spelling.LONGEST:
        if _ABSENT.fullmatch(cell):
            return ABSENT if cell else EMPTY
        if cell.lower() in spelling.FLAGS:
            return FLAG
        if not np.isnan(spelling.number(cell, ".,")):
            return DECIMAL
    if cell[0] not in "[({0123456789+-.":
        return TEXT
    text = _NUMPY_SCALAR.sub(rb"\1", cell.encode())
    forms = (text, text.replace(b'""', b'"'), text.replace(b'\\"', b'"')) if b'"' in text else (text,)
    if text[0] == 40 and not re.search(rb"[,\s]", text):
        return TEXT  # An accountant's (12) is no list.
    return LIST if any(map(_BRACKETED.fullmatch, forms)) or _BARE.fullmatch(text) else TEXT


def _list(cell: bytes) -> Any:
    """The Python value of a list that has no short way, or the cell itself if it is none."""
    if not (_BRACKETED.fullmatch(cell) or re.fullmatch(rb"%b([\s,]+%b)*" % (_NUMBER, _NUMBER), cell)):
        return cell
    return [_member(member.decode(errors="replace")) for member in re.findall(_MEMBER, cell)]


def _member(token: str) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(token)
    except (ValueError, SyntaxError):
        return None
