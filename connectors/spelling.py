"""Numbers as spreadsheets and people write them: 1,5 and 1.234,5 and 1 234 and TRUE."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from streamcore.columns import Array
from streamcore.connectors.decimals import exactly
from streamcore.connectors.tokens import pieces
from streamcore.hashing import elements

FLAGS = {"true": 1.0, "false": 0.0}
LONGEST = 40

_PLAIN = {m: re.compile(rf"[-+]?(\d+[{m}]?\d*|[{m}]\d+)([eE][-+]?\d+)?", re.ASCII) for m in ".,"}
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other} '’\xa0\u202f])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Spelling:
    marks: str = "."
    """The decimal marks that the first rows showed. The other mark groups thousands."""
    guesses: str = ""
    """Where they showed none, the marks to try in turn."""
    doubts: list[str] = field(default_factory=list)
    """The first cell that was read by a guess, though it could mean two numbers."""

    @staticmethod
    def of(cells: Iterable[str], delimiter: str) -> "Spelling":
        """The spelling of a table that has these among its numbers."""
        marks = {mark for cell in cells for mark, other in (".,", ",.") if _only(cell, mark, other)}
        return (
            Spelling("".join(sorted(marks))) if marks else Spelling(".", ".," if delimiter == "," else ",.")
        )

    def number(self, cell: str) -> float:
        """NaN if the cell holds none."""
        if not self.guesses:
            return number(cell, self.marks)
        found = [value for mark in self.guesses if (value := number(cell, mark)) == value]
        if len(set(found)) > 1 and not self.doubts:
            self.doubts.append(cell)
        return found[0] if found else np.nan

    def mend(self, numbers: Array, text: Array, spans: Array) -> Array:
        """The numbers in cells for which `decimal` gave these, which are not finite."""
        hard = np.isinf(numbers)
        numbers[hard] = exactly(text, spans[hard])
        odd = np.flatnonzero(~hard & (spans[:, 1] - spans[:, 0] <= LONGEST))
        cells, places = distinct(text, spans[odd])
        numbers[odd] = np.array([self.number(cell) for cell in cells])[places]
        return numbers


def number(cell: str, marks: str) -> float:
    cell = cell.strip().replace("−", "-")
    if any(_PLAIN[mark].fullmatch(cell) for mark in marks):
        return float(cell.replace(",", "."))
    for mark in marks:
        if grouped := _GROUPED[mark].fullmatch(cell):
            return float(cell.replace(grouped[1], "").replace(",", "."))
    return FLAGS.get(cell.lower(), np.nan)


def distinct(text: Array, spans: Array) -> tuple[list[str], Array]:
    """Each different cell once, and the place of every cell among them."""
    cells = pieces(text, *spans.T)
    _, first, places = np.unique(
        elements(cells.offsets, cells.values), return_index=True, return_inverse=True
    )
    return [cell.decode(errors="replace") for cell in pieces(text, *spans[first].T).to_bytes()], places


def _only(cell: str, mark: str, other: str) -> bool:
    return not np.isnan(number(cell, mark)) and bool(np.isnan(number(cell, other)))
