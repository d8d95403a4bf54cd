"""What csv, jsonl, json and parquet share: a choice of columns, made once from the first input."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamcore.connectors.formats.base import Format, Layout, Parsed
from streamcore.connectors.formats.layout import FormatDetails
from streamcore.connectors.skipping import among
from streamcore.connectors.tables.choosing import listed, quoted, subject
from streamcore.connectors.tables.columns import Columns
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged
from streamcore.objectives.faults import Fault
from streamcore.results.picks import Picks

NewColumns = Mapping[str, Sequence[float]]
"""Numbers to add to some records, by the name of their column."""

_WIDE = 10_000
_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_NUMERIC = re.compile(
    rf"[-+]?\d+(\.\d+ ?| )[^\d\s]{{0,4}}|\w*[\[(]+\s*{_NUMBER}[,\s]+{_NUMBER}[,\s].*", re.DOTALL
)


class TableFormat(Format):
    """Records that have columns to choose from."""

    @classmethod
    def rows(cls, picks: Picks, layout: Layout) -> Iterator[list[Any]]:
        """The picks as Python values, a batch at a time: a dict for a row with named columns."""
        raise NotImplementedError

    @classmethod
    def rows_for_text(cls, picks: Picks, layout: Layout) -> Iterator[list[Any]]:
        """The same for writing in another format, which has no type for bytes."""
        return cls.rows(picks, layout)

    @classmethod
    def with_columns(cls, picks: Picks, layout: Layout, columns: NewColumns) -> tuple[Picks, Layout]:
        """The picks, as if the input had held these columns after its own."""
        raise NotImplementedError

    @property
    def wants_numbers(self) -> bool:
        return any(self.options.wants(term) == "vectors" for term in self.options.terms)

    @property
    def given(self) -> Columns | None:
        return Columns.from_dict(self.input.choice) if self.input.choice else None

    def require_given(self, names: Collection[str]) -> None:
        """For a format in which every record has these columns."""
        used = self.given.used if self.given else ()
        for name in used:
            if name not in names:
                hint = f"It needs {listed(list(used))}, and has {listed(list(names))}."
                raise self.input.error(f"it lacks the input's column {quoted(name)}", hint)

    def warn_if_numeric(self, name: str, cells: Sequence[Any], named: bool = True, hint: str = "") -> None:
        """Say so if a column that counts as text seems to be meant as numbers."""
        numeric = [cell for cell in cells if isinstance(cell, str) and _NUMERIC.fullmatch(cell)]
        if 2 * len(numeric) > len(cells) and len(self.input.notices) < 3:
            example = " ".join(numeric[0][:24].split())
            hint = hint or "store them as plain numbers"
            told = 'in {}, {} counts as text, though it holds values such as "{}". If they are numbers, {}.'
            self.input.notify(told, subject(name, named), example, hint)

    def set_layout(
        self,
        first: Format | None,
        choose: Callable[[], Columns],
        names: Sequence[str] | None = None,
        header: bytes = b"",
        *,
        details: FormatDetails,
    ) -> None:
        """`examine` calls this. `names` are all the columns, where every record has the same."""
        given = first.columns if isinstance(first, TableFormat) else self.given
        self.columns: Columns = given or choose()
        self.width = max(sum(width or 1 for width in part.widths) for part in self.columns.parts)
        """The most numbers that one term reads from a record."""
        if self.text and self.width >= _WIDE:
            # Such rows are held as text too, and a block of a thousand must still fit in memory.
            parts = tuple(part._replace(single=True) for part in self.columns.parts)
            self.columns = replace(self.columns, parts=parts)
        self.layout = Layout(
            self.name,
            f"{self.name}, {self.columns.description}",
            header,
            tuple(self.columns.used if names is None else names),
            details,
            self.columns.to_dict(),
            self.columns.names,
        )
        if first is None:
            for warning in self.columns.warnings:
                self.input.notify("in {}, {}", warning)

    def within_bounds(self, lengths: Array, parse: Callable[[slice | Array], Parsed]) -> Parsed:
        """What `parse` makes of records of these lengths, in memory that is bounded by their bytes.

        A record with fewer bytes than a vector has numbers is at fault, and a million of them must not
        each get a vector as a stand-in. Only the first is parsed, to learn what is wrong with it.
        """
        if len(lengths) * self.width <= lengths.sum():
            return parse(slice(None))
        present = lengths >= self.width
        present[present.argmin()] = True
        rows = np.flatnonzero(present)
        parsed = parse(rows)
        faults = among(rows, parsed.faults)
        faults.append(Fault(np.flatnonzero(~present), "the record is too short to hold its numbers"))
        return parsed._replace(faults=faults, present=present)


def extend_records(picks: Picks, columns: NewColumns, extend: Callable[[Batch, NewColumns], Ragged]) -> Picks:
    """`extend` gets each batch with its part of the columns, and gives its new records."""

    def batches() -> Iterator[Batch]:
        start = 0
        for batch in picks:
            part = {name: column[start : start + len(batch)] for name, column in columns.items()}
            yield replace(batch, records=extend(batch, part))
            start += len(batch)

    return replace(picks, batches=batches)


def with_statistics(layout: Layout, columns: Columns) -> Layout:
    """The layout once the whole stream has been surveyed."""
    layout = replace(layout, choice=columns.to_dict())
    if not any(part.readings for part in columns.parts):
        return layout
    return replace(layout, description=f"{layout.format}, {columns.description}")
