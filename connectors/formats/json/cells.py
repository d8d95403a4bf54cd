"""Spans of JSON text as columns: without a Python object a cell.

The rare cell that has no short way is loaded by itself, so nothing depends on its neighbours.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamcore.connectors.formats.json.strings import member_elements, members, strings
from streamcore.connectors.formats.json.syntax import elements, trim_spans
from streamcore.connectors.formats.scanning.decimals import decimals
from streamcore.connectors.formats.scanning.tokens import pieces
from streamcore.connectors.skipping import among
from streamcore.connectors.tables import values
from streamcore.connectors.tables.values import Cells
from streamcore.items import columns
from streamcore.items.columns import Array, Ragged
from streamcore.objectives.faults import Fault


def load_json(text: bytes) -> Any:
    """The value of sound JSON."""
    try:
        return json.loads(text.decode(errors="replace"), strict=False)
    except ValueError:  # Python refuses integers of thousands of digits.
        return json.loads(text.decode(errors="replace"), strict=False, parse_int=float)


@dataclass(frozen=True, eq=False)
class JsonCells(Cells):
    """Spans of JSON text."""

    text: Array
    """Padded."""
    spans: Array
    """Each holds one sound value, or is empty."""
    load: Callable[[bytes], Any] = load_json

    @cached_property
    def values(self) -> list[Any]:  # type: ignore[override]
        return [self.load(cell) if cell else None for cell in pieces(self.text, *self.spans.T).to_bytes()]

    def __getitem__(self, rows: slice | Array) -> "JsonCells":
        return replace(self, spans=self.spans[rows])

    def numbers(self) -> Array:
        found = decimals(self.text, self.spans)
        odd = np.flatnonzero(np.isnan(found))
        if len(odd):
            cells = self[odd]
            quoted = odd[cells.opens(b'"')]
            found[odd[cells.opens(b"t") & (np.diff(cells.spans)[:, 0] == 4)]] = 1
            found[odd[cells.opens(b"f") & (np.diff(cells.spans)[:, 0] == 5)]] = 0
            found[quoted] = decimals(self.text, self.spans[quoted] + [1, -1])
        return found

    def absent(self, rows: Array) -> Array:
        found = self[rows]._missing()
        found[~found] = [values.is_absent(value) for value in self[rows[~found]].values]
        return found

    def vectors(self, width: int) -> tuple[Array, list[Fault]]:
        listed, offsets, inside = self.members(b"[")
        missing = self._missing()
        matrix, faults = values.stack_lists(inside.numbers(), np.diff(offsets), width, missing)
        return matrix, [Fault(np.flatnonzero(~listed & ~missing), "is not a list of numbers"), *faults]

    def sets(self) -> tuple[Ragged, list[Fault]]:
        listed, offsets, inside = self.members(b"[")
        found, odd = member_elements(self.text, inside.spans)
        return self._reread_rows(Ragged("sets", offsets, found), ~listed | _any(odd, offsets), Cells.sets)

    def weights(self) -> tuple[Ragged, list[Fault]]:
        mapped, offsets, inside = self.members(b"{")
        is_key = (np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))) % 2 == 0
        plain = mapped & (np.diff(offsets) % 2 == 0) & ~_any(inside.opens(b"[{"), offsets)
        kept = np.repeat(plain, np.diff(offsets))
        keys = member_elements(self.text, inside.spans[kept & is_key])[0]
        offsets = columns.offsets_of(np.diff(offsets) // 2 * plain)
        found = Ragged("sparse", offsets, keys, inside[kept & ~is_key].numbers())
        return self._reread_rows(found, ~plain, Cells.weights)

    def texts(self) -> tuple[Ragged, Array]:
        missing = self._missing()
        odd = ~self.opens(b'"[{') & ~missing
        texts, _ = self._reread_rows(
            strings(self.text, self.spans), odd, lambda cells: (cells.texts()[0], [])
        )
        return texts, missing

    def plain_strings(self) -> Ragged | None:
        return strings(self.text, self.spans) if self.opens(b'"').all() else None

    def labels(self) -> tuple[Ragged, list[Fault]]:
        def as_text(cells: Cells) -> tuple[Ragged, list[Fault]]:
            found, faults = cells.labels()
            return found if isinstance(found, Ragged) else Ragged.of_bytes(b"%d" % n for n in found), faults

        quoted = self.opens(b'"')
        if quoted.all():
            return strings(self.text, self.spans), []
        odd = member_elements(self.text, self.spans)[1] | quoted
        return self._reread_rows(pieces(self.text, *self.spans.T), odd, as_text)

    def opens(self, first: bytes) -> Array:
        """Which cells start with one of these bytes."""
        table = np.zeros(256, bool)
        table[list(first)] = True
        opens: Array = table[self.text[self.spans[:, 0]]] & (self.spans[:, 0] < self.spans[:, 1])
        return opens

    def members(self, bracket: bytes) -> tuple[Array, Array, "JsonCells"]:
        """Which cells open with the bracket, and the offsets and cells of the tokens inside."""
        opened = self.opens(bracket)
        offsets, spans = members(self.text, (self.spans + np.array([1, -1])) * opened[:, None])
        return opened, offsets, replace(self, spans=spans)

    def elements(self) -> tuple[Array, "JsonCells"]:
        """The offsets and cells of the values in each array, of whatever kind."""
        listed, offsets, inside = self.members(b"[")
        if not inside.opens(b"[{").any():
            return offsets, inside
        found = []
        for start, stop in (self.spans * listed[:, None]).tolist():
            stops, end, _ = elements(self.text[start + 1 :], stop - start - 1, True)
            spans = trim_spans(
                self.text, np.append(0, stops + 1) + start + 1, np.append(stops, end) + start + 1
            )
            found.append(spans[spans[:, 0] < spans[:, 1]])
        return columns.offsets_of(np.array(list(map(len, found)))), replace(self, spans=np.concatenate(found))

    def _missing(self) -> Array:
        missing: Array = (self.spans[:, 0] == self.spans[:, 1]) | self.opens(b"nN")
        return missing

    def _reread_rows(
        self, column: Ragged, odd: Array, read: Callable[[Cells], tuple[Ragged, list[Fault]]]
    ) -> tuple[Ragged, list[Fault]]:
        """The column, with its `odd` rows as `read` makes them from Python values."""
        rows = np.flatnonzero(odd)
        if not len(rows):
            return column, []
        mended, faults = read(Cells(self[rows].values))
        order = np.arange(len(column))
        order[rows] = len(column) + np.arange(len(rows))
        return columns.take(columns.concat([column, mended]), order), among(rows, faults)


def _any(mask: Array, offsets: Array) -> Array:
    """Which rows have a member under the mask."""
    found = np.zeros(len(offsets) - 1, bool)
    found[np.searchsorted(offsets, np.flatnonzero(mask), side="right") - 1] = True
    return found
