"""Numbers as spreadsheets and people write them: 1,5 and 1.234,5 and $1 234 and (12) and TRUE."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from streamcore.connectors.formats.scanning.decimals import exactly
from streamcore.connectors.formats.scanning.tokens import pieces
from streamcore.items.columns import Array
from streamcore.items.hashing import elements

FLAGS = {"true": 1.0, "false": 0.0}
LONGEST = 40

_PLAIN = {mark: re.compile(rf"([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][-+]?[0-9]+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}([{other} '’])[0-9]{{3}}(\1[0-9]{{3}})*([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_CURRENCY = re.compile("^([-+(]?) ?[$€£¥₹] ?| ?[$€£¥₹](?=[-)]?$)")
_SIGNED = re.compile(r"\+?([\d.,][^-)]*|[\d.,]+[eE]-\d+)|-(.+)|\((.+)\)|(.+)-")


@dataclass(frozen=True)
class Spelling:
    """How one table writes its numbers."""

    marks: str = "."
    """The decimal marks that the first rows showed. The other mark groups thousands."""
    guesses: str = ""
    """Where they showed none, the marks to try in turn."""
    warnings: list[str] = field(default_factory=list)
    """The first cell that was read by a guess, though it could mean two numbers."""

    @staticmethod
    def of(cells: Iterable[str], delimiter: str) -> "Spelling":
        """The spelling of a table that has these among its numbers."""
        cells = list(cells)
        marks = {mark for cell in cells for mark, other in (".,", ",.") if _needs_mark(cell, mark, other)}
        if marks:
            return Spelling("".join(sorted(marks)))
        guesses = ".," if delimiter == "," else ",."
        if delimiter == ";":
            # Where semicolons divide the cells, 1.234 may well be a whole number.
            return Spelling(".", guesses, [cell for cell in cells if "." in cell][:1])
        return Spelling(".", guesses)

    def number(self, cell: str) -> float:
        """NaN if the cell holds none."""
        if not self.guesses:
            return number(cell, self.marks)
        marks = self.guesses if "," in cell else "."
        found = [value for value in (number(cell, mark) for mark in marks) if not np.isnan(value)]
        if len(set(found)) > 1 and not self.warnings:
            self.warnings.append(cell)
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
    """NaN if the cell holds none with one of these decimal marks."""
    if not cell.isascii():
        # NFKC mends full-width digits and no-break spaces, but it would also make 102 of 10².
        cell = re.sub("[\xa0\u202f\uff01-\uff5e]", lambda odd: unicodedata.normalize("NFKC", odd[0]), cell)
    cell = _CURRENCY.sub(r"\1", cell.strip().replace("−", "-"), 1)
    if not (signed := _SIGNED.fullmatch(cell.removesuffix("%").rstrip())):
        return FLAGS.get(cell.lower(), np.nan)
    digits = signed[signed.lastindex or 0]
    unit = 100 if cell.endswith("%") else 1
    if not signed[1]:  # The other groups are the ways to write a negative number.
        unit = -unit
    if any(_PLAIN[mark].fullmatch(digits) for mark in marks):
        return float(digits.replace(",", ".")) / unit
    for mark in marks:
        if grouped := _GROUPED[mark].fullmatch(digits):
            return float(digits.replace(grouped[1], "").replace(",", ".")) / unit
    return np.nan


def distinct(text: Array, spans: Array) -> tuple[list[str], Array]:
    """Each different cell once, and the place of every cell among them."""
    cells = pieces(text, *spans.T)
    _, first, places = np.unique(
        elements(cells.offsets, cells.values), return_index=True, return_inverse=True
    )
    return [cell.decode(errors="replace") for cell in pieces(text, *spans[first].T).to_bytes()], places


def _needs_mark(cell: str, mark: str, other: str) -> bool:
    return not np.isnan(number(cell, mark)) and bool(np.isnan(number(cell, other)))
