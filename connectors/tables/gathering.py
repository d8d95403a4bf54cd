"""The cells of some rows, as the columns of a batch."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from streamcore.connectors.skipping import Unscaled
from streamcore.connectors.tables import dates, values
from streamcore.connectors.tables.choosing import ColumnGroup, quoted, subject
from streamcore.connectors.tables.values import EMPTY, MISSING, MISSING_WORDS, Cells
from streamcore.connectors.text.prose import text_of
from streamcore.connectors.text.words import words
from streamcore.errors import phrase
from streamcore.items import columns
from streamcore.items.batch import Batch
from streamcore.items.columns import AnyColumn, Array, Column, Ragged
from streamcore.items.hashing import CONTENT, elements, seeded
from streamcore.objectives.faults import Fault
from streamcore.roles import NO_CLASS, ROLE_NAMED, Holds, Role

CellsByName = Callable[[str], Cells]
MatrixOf = Callable[[ColumnGroup], Array]
"""Gives columns of single numbers all at once, for a reader that can do that faster."""

_WHOLE_DECIMAL = re.compile(rb"(-?\d+)\.0*")
_NO_CATEGORY = -1
_NO_LABEL = frozenset(word.encode() for word in (*MISSING_WORDS, "<NA>", "\\N") if word != "None")
"""What tools write for a missing label. Nobody's tool writes "None" in a table, so that is a class."""
_MOST_GROUP_NAMES = 1000


class MissingValues(Fault):
    """Rows that lack a number in some column. The column's mean can stand in for it."""


class Gatherer:
    """It reads one batch, and notes the faults as it goes."""

    def __init__(self, cells: CellsByName, matrix: MatrixOf | None, named: bool) -> None:
        self._cells = cells
        self._matrix = matrix
        self._named = named
        self._faults: list[Fault] = []
        self._group_names: dict[int, str] | None = None

    def batch(self, parts: Sequence[ColumnGroup], roles: Mapping[str, str]) -> tuple[Batch, list[Fault]]:
        data = tuple(map(self._data, parts))
        found = {ROLE_NAMED[role]: self._role(ROLE_NAMED[role], name) for role, name in roles.items()}
        batch = Batch(np.zeros(len(data[0]), np.int64), data, group_names=self._group_names).with_roles(found)
        return batch, [fault for fault in self._faults if len(fault.rows)]

    def _role(self, role: Role, name: str) -> Column:
        cells = self._cells(name)
        if role.holds is Holds.NUMBER:
            numbers = cells.numbers().astype(np.float64)
            self._check(name, ~np.isfinite(numbers), Fault)
            return numbers
        labels, faults = cells.labels()
        is_missing = np.zeros(len(labels), bool)
        for fault in faults:
            if role.holds in (Holds.TEXT, Holds.CLASS) and fault.reason in (MISSING, EMPTY):
                is_missing[fault.rows] = True
            else:
                self._note(name, fault)
        if role.holds is Holds.TEXT:
            return _as_text(labels)
        if role.holds is Holds.CLASS:
            return np.where(is_missing, np.uint64(NO_CLASS), _classes(labels))
        if role.holds is Holds.NAME:
            return labels
        groups = _groups(labels)
        if role.name == "group" and isinstance(labels, Ragged):
            self._group_names = _names_of(groups, labels)
        return groups

    def _data(self, part: ColumnGroup) -> Column:
        cells = self._cells
        names = part.columns
        if part.kind == "nothing":
            return np.empty((len(cells(names[0]).numbers()), 0))
        if part.kind == "objects":
            return self._objects(names)
        if part.kind in ("prose", "wording"):
            return self._prose(names, may_be_missing=part.kind == "wording")
        if part.kind == "cells":
            return self._hash_of_cells(names)
        if part.kind in ("text", "log lines"):
            texts, missing = zip(*(cells(name).texts() for name in names), strict=True)
            self._note(names[0], Fault(np.flatnonzero(np.all(missing, axis=0)), MISSING))
            if part.kind == "log lines":
                return _templates(texts, part.mask)
            return values.side_by_side([words(each) for each in texts])
        if part.kind == "weights":
            return self._note_all(names[0], cells(names[0]).weights())
        if part.kind == "sets":
            return values.side_by_side([self._note_all(name, cells(name).sets()) for name in names])
        return self._numbers(part)

    def _objects(self, names: Sequence[str]) -> Array:
        """The cells of one column, or a dict of each row's cells."""
        found = [self._cells(name).objects() for name in names]
        if len(found) == 1:
            return found[0]
        return values.objects([dict(zip(names, row, strict=True)) for row in zip(*found, strict=True)])

    def _prose(self, names: Sequence[str], may_be_missing: bool) -> Ragged:
        """Each row's text, with a line for each column. Plain strings never become Python objects."""
        found = [self._cells(name).plain_strings() for name in names]
        plain = [strings for strings in found if strings is not None]
        if len(plain) == len(names):
            return _join_lines(plain)
        texts = [text_of(value) for value in self._objects(names)]
        if not may_be_missing:
            missing = np.flatnonzero([text is None for text in texts])
            self._faults.append(Fault(missing, "the text is missing"))
        return Cells([text or "" for text in texts]).texts()[0]

    def _hash_of_cells(self, names: Sequence[str]) -> Ragged:
        """For each row a set of one element, which is the same only for rows with the same cells."""
        total = np.zeros(1, np.uint64)
        for name in names:
            cells = self._cells(name)
            spelt = cells.plain_strings()
            if spelt is None:
                spelt = Cells(list(map(_spell_value, cells.objects()))).texts()[0]
            total = seeded(total + elements(spelt.offsets, spelt.values), 0, CONTENT)
        return Ragged("sets", np.arange(len(total) + 1), total)

    def _numbers(self, part: ColumnGroup) -> Array:
        readings = part.readings or ("number",) * len(part.columns)
        if self._matrix and not any(part.widths) and set(readings) == {"number"}:
            numbers = self._matrix(part)
        else:
            pieces = list(map(self._read_as_numbers, part.columns, part.widths, readings))
            numbers = np.hstack(pieces) if len(pieces) > 1 else pieces[0]
            with np.errstate(invalid="ignore"):
                numbers = numbers if part.single else numbers.astype(np.float64, copy=False)
        with np.errstate(over="ignore", invalid="ignore"):
            numbers = numbers.astype(np.float32, copy=False) if part.single else numbers
        if numbers.dtype.kind == "f" and not (finite := np.isfinite(numbers)).all():
            self._note_non_finite(part, readings, finite)
            # A file may hold a signalling NaN, at which numpy would warn in every later step.
            numbers = np.where(np.isnan(numbers), np.nan, numbers)
        if part.readings:
            reason = phrase("{all_columns:True} has to see the whole input first, which is not possible here")
            self._faults.append(
                Unscaled(np.arange(len(numbers)), reason, "Use select on files or on a table.")
            )
        return numbers

    def _note_non_finite(self, part: ColumnGroup, readings: Sequence[str], finite: Array) -> None:
        """A fault for each column that gave such a number."""
        bounds = columns.offsets_of(np.array([width or 1 for width in part.widths]))
        for place in np.unique(np.searchsorted(bounds, np.flatnonzero(~finite.all(axis=0)), "right") - 1):
            name = part.columns[place]
            unfit = np.asarray(~finite[:, bounds[place] : bounds[place + 1]].all(axis=1))
            if part.widths[place]:
                self._note(
                    name, Fault(np.flatnonzero(unfit), "holds a value that is missing, NaN or infinite")
                )
            elif readings[place] == "number":
                self._check(name, unfit, MissingValues)
            else:
                self._check(name, unfit, MissingValues, "a date like the first ones")

    def _read_as_numbers(self, name: str, width: int | None, reading: str) -> Array:
        cells = self._cells(name)
        if width:
            return self._note_all(name, cells.vectors(width))
        if reading == "number":
            return cells.numbers()[:, None]
        if reading == "flag":
            return np.nan_to_num(cells.numbers(), nan=_NO_CATEGORY)[:, None]
        text = _as_text(cells.labels()[0])
        codes = elements(text.offsets, text.values)
        if reading in ("category", "prose"):
            blank = Ragged.of_bytes(word.encode() for word in MISSING_WORDS)
            missing = np.isin(codes, elements(blank.offsets, blank.values))
            codes = _category_codes(text, codes) if reading == "category" else codes
            return np.where(missing, _NO_CATEGORY, (codes & np.uint64(2**52 - 1)).astype(float))[:, None]
        _, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
        texts = (cell.decode(errors="replace") for cell in columns.take(text, firsts).to_bytes())
        return np.array([dates.seconds(cell, reading) for cell in texts], float)[places, None]

    def _check(
        self, name: str, unfit: Array, if_absent: type[Fault], wanted: str = "a finite number"
    ) -> None:
        """Tell the cells that are merely missing from those that hold something else."""
        if not len(rows := np.flatnonzero(unfit)):
            return
        cells = self._cells(name)
        absent = cells.absent(rows)
        for kind, some in ((if_absent, rows[absent]), (Fault, rows[~absent])):
            if len(some):
                cell = cells[some[0] : some[0] + 1].values[0]
                empty = cell is None or (isinstance(cell, str) and not cell.strip())
                reason = EMPTY if empty else f"holds {quoted(str(cell)[:40])}, which is not {wanted}"
                self._note(name, kind(some, reason))

    def _note_all(self, name: str, converted: tuple[AnyColumn, list[Fault]]) -> AnyColumn:
        for fault in converted[1]:
            self._note(name, fault)
        return converted[0]

    def _note(self, name: str, fault: Fault) -> None:
        self._faults.append(fault._replace(reason=f"{subject(name, self._named)} {fault.reason}"))


def _as_text(labels: Array | Ragged) -> Ragged:
    if isinstance(labels, Ragged):
        return Ragged("strings", labels.offsets, labels.values)
    return Ragged.of_bytes((b"%d" % number for number in labels.tolist()), "strings")


def _join_lines(parts: Sequence[Ragged]) -> Ragged:
    rows = len(parts[0])
    line_ends = Ragged("strings", np.arange(rows + 1), np.full(rows, ord("\n"), np.uint8))
    pieces = [parts[0]]
    for part in parts[1:]:
        pieces += [line_ends, part]
    return values.side_by_side(pieces)


def _category_codes(labels: Ragged, exact: Array) -> Array:
    """Codes that ignore case and Unicode form, as words do. `exact` are the codes of the labels as they are.

    Every column gets the same variance, so one "Yes" in a column of "yes" would be far from all other rows.
    """
    capitals = (labels.values >= ord("A")) & (labels.values <= ord("Z"))
    codes = (
        elements(labels.offsets, labels.values + capitals * np.uint8(32)) if capitals.any() else exact.copy()
    )
    rows = np.unique(np.searchsorted(labels.offsets, np.flatnonzero(labels.values > 127), "right") - 1)
    if len(rows):
        _, firsts, places = np.unique(exact[rows], return_index=True, return_inverse=True)
        texts = (label.decode(errors="replace") for label in columns.take(labels, rows[firsts]).to_bytes())
        folded = Ragged.of_bytes(unicodedata.normalize("NFKC", text).casefold().encode() for text in texts)
        codes[rows] = elements(folded.offsets, folded.values)[places]
    return codes


def _classes(labels: Array | Ragged) -> Array:
    """As groups, but people type these, so spaces around a name do not count."""
    if not isinstance(labels, Ragged):
        return values.integer_elements(labels)
    _, firsts, places = np.unique(elements(labels.offsets, labels.values), True, True)
    names = [name.strip() for name in columns.take(labels, firsts).to_bytes()]
    classes = _groups(Ragged.of_bytes(names))
    return np.where([name in _NO_LABEL for name in names], np.uint64(NO_CLASS), classes)[places]


def _names_of(groups: Array, labels: Ragged) -> dict[int, str]:
    firsts = np.unique(groups, return_index=True)[1][:_MOST_GROUP_NAMES]
    names = (name.decode(errors="replace") for name in columns.take(labels, firsts).to_bytes())
    return dict(zip(groups[firsts].tolist(), names, strict=True))


def _groups(labels: Array | Ragged) -> Array:
    if not isinstance(labels, Ragged):
        return values.integer_elements(labels)
    found = elements(labels.offsets, labels.values)
    if (labels.values == ord(".")).any():
        # 3.0 is the group 3. Groups are few, so each is looked at once.
        _, first, inverse = np.unique(found, return_index=True, return_inverse=True)
        texts = columns.take(labels, first).to_bytes()
        plain = Ragged.of_bytes(m[1] if (m := _WHOLE_DECIMAL.fullmatch(text)) else text for text in texts)
        return elements(plain.offsets, plain.values)[inverse]
    return found


def _spell_value(value: object) -> str:
    """Any other value differs from every string. An array's own `repr` would leave numbers out."""
    if isinstance(value, str):
        return value
    return "\0" + repr(value.tolist() if isinstance(value, np.ndarray) else value)


def _templates(texts: Sequence[Ragged], mask: str) -> Ragged:
    """The cells of a row make one line, with a space between each two."""
    from streamcore.logs.masking.templates import templates_of

    rows = len(texts[0])
    spaces = Ragged("bytes", np.arange(rows + 1), np.full(rows, ord(" ")))
    spaced = [part for text in texts for part in (spaces, text)]
    return templates_of(values.side_by_side(spaced[1:]), mask)
