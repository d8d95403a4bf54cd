"""The cells of delimited text as columns."""

import ast
import re
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamcore.connectors.formats.csv.delimited import CsvRows, unquote_cells
from streamcore.connectors.formats.csv.spelling import Spelling, distinct
from streamcore.connectors.formats.json.cells import JsonCells
from streamcore.connectors.formats.json.strings import members
from streamcore.connectors.formats.scanning.decimals import decimals
from streamcore.connectors.formats.scanning.tokens import pieces
from streamcore.connectors.formats.scanning.vectorised import pad_text
from streamcore.connectors.tables.values import EMPTY, Cells, is_absent
from streamcore.items.columns import Array, Ragged
from streamcore.objectives.faults import Fault

_NUMBER = rb"(?:[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+|-?inf|nan|NaN|null|None|\.\.\.)"
_MEMBER = rb"""(?:%b|'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+")""" % _NUMBER
_BRACKETED = re.compile(rb"[\[({]\s*+(?:%b(?:[\s,]++|(?=.$)))*+[\])}]" % _MEMBER)
_BARE = re.compile(rb"%b(?:(?:, ?| ++)%b){2,}+" % (_NUMBER, _NUMBER))
_NUMPY_SCALAR = re.compile(rb"np\.\w+\(([^()]*)\)")


@dataclass(frozen=True, eq=False)
class CsvCells(Cells):
    """Spans of delimited text."""

    text: Array
    spans: Array
    spelling: Spelling

    @cached_property
    def values(self) -> list[str]:  # type: ignore[override]
        return [cell.decode(errors="replace") for cell in unquote_cells(self.text, self.spans).to_bytes()]

    def __getitem__(self, rows: slice | Array) -> "CsvCells":
        return replace(self, spans=self.spans[rows])

    def numbers(self) -> Array:
        found = decimals(self.text, self.spans, self.spelling.marks)
        if len(odd := np.flatnonzero(np.isnan(found))):
            found[odd] = self.spelling.mend(found[odd], self.text, self.spans[odd])
        return found

    def absent(self, rows: Array) -> Array:
        cells, places = distinct(self.text, self.spans[rows])
        return np.array(list(map(is_absent, cells)), bool)[places]

    def vectors(self, width: int) -> tuple[Array, list[Fault]]:
        lists = self.lists()
        matrix, faults = lists.vectors(width)
        if (faults or np.isnan(matrix).any()) and b"..." in lists.text.tobytes():
            rows = np.flatnonzero([b"..." in cell for cell in pieces(lists.text, *lists.spans.T).to_bytes()])
            hint = "Turn the arrays into lists before saving them, or save the table as Parquet."
            faults.insert(0, Fault(rows, 'holds a list that was cut short with "..."', hint))
        return matrix, faults

    def sets(self) -> tuple[Ragged, list[Fault]]:
        return self.lists().sets()

    def texts(self) -> tuple[Ragged, Array]:
        """An empty cell is an empty text. Quotes are no part of a word, so they can stay doubled."""
        return pieces(self.text, *self.spans.T), np.zeros(len(self.spans), bool)

    def plain_strings(self) -> Ragged | None:
        return replace(unquote_cells(self.text, self.spans), kind="strings")

    def labels(self) -> tuple[Ragged, list[Fault]]:
        empty = np.flatnonzero(self.spans[:, 0] == self.spans[:, 1])
        return unquote_cells(self.text, self.spans), [Fault(empty, EMPTY)]

    def lists(self) -> "ListCells":
        cells = unquote_cells(self.text, self.spans)
        text = cells.values.tobytes()
        if b"(" in text:
            text = _NUMPY_SCALAR.sub(lambda scalar: scalar[1].center(len(scalar[0])), text)
        spans = np.stack([cells.offsets[:-1], cells.offsets[1:]], axis=1)
        return ListCells(pad_text(np.frombuffer(text, np.uint8)), spans, _list)


class ListCells(JsonCells):
    """Lists in any brackets or none, as JSON, Python, numpy and PostgreSQL print them."""

    def members(self, bracket: bytes) -> tuple[Array, Array, JsonCells]:
        closed = np.isin(self.text[self.spans[:, 1] - 1], list(b"])}"))
        bracketed = self.opens(b"[({") & closed
        listed = bracketed | self.opens(b"0123456789+-.")
        offsets, spans = members(self.text, (self.spans + np.outer(bracketed, [1, -1])) * listed[:, None])
        return listed, offsets, _ListMembers(self.text, spans)


class _ListMembers(JsonCells):
    """The members of such lists, among which a word or a quoted number is no number."""

    def numbers(self) -> Array:
        return decimals(self.text, self.spans)


def matrix(rows: CsvRows, columns: Array, spelling: Spelling) -> Array:
    """The numbers in some columns, all at once."""
    numbers, odd = rows.decimals(columns, spelling.marks)
    if odd:
        row, column = np.nonzero(~np.isfinite(numbers))
        numbers[row, column] = spelling.mend(
            numbers[row, column], rows.text, rows.spans_at(row, columns[column])
        )
    return numbers


def is_list(cell: bytes) -> bool:
    """Whether a cell, with its quotes still escaped, is a list."""
    cell = _NUMPY_SCALAR.sub(rb"\1", cell)
    forms = (cell, cell.replace(b'""', b'"'), cell.replace(b'\\"', b'"')) if b'"' in cell else (cell,)
    return any(map(_BRACKETED.fullmatch, forms)) or bool(_BARE.fullmatch(cell))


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
