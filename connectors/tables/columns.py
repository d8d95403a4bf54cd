"""Tables as batches: the columns are chosen once, from the first rows, and then read alike from all."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from typing import Any

from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.tables import nested
from streamcore.connectors.tables.chooser import ColumnChooser, is_probabilistic
from streamcore.connectors.tables.choosing import (
    HEAD_ROWS,
    ITEM,
    ColumnGroup,
    listed,
    subject,
    subjects,
)
from streamcore.connectors.tables.class_labels import class_columns
from streamcore.connectors.tables.gathering import CellsByName, Gatherer, MatrixOf
from streamcore.connectors.tables.nested import by_name, row_cells
from streamcore.connectors.tables.statistics import Statistics
from streamcore.connectors.tables.values import Cells, Field
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.objectives.faults import Fault
from streamcore.options import Options

__all__ = ["HEAD_ROWS", "Columns", "by_name", "is_probabilistic", "named_columns", "row_cells"]


@dataclass(frozen=True)
class Columns:
    """Which columns of a table are read, and as what."""

    parts: tuple[ColumnGroup, ...]
    """One for each of `options.terms`."""
    roles: Mapping[str, str]
    """The column of each role that has one, by the role's name."""
    named: bool = True
    """If not, the columns are called "1", "2" and so on."""
    warnings: tuple[str, ...] = dataclasses.field(default=(), compare=False)
    """Why a choice that was left to us may not be what the user meant. They are not stored."""
    statistics: Mapping[int, Statistics] = dataclasses.field(default_factory=dict)
    """For the parts that needed them, once the whole stream has been surveyed."""

    @staticmethod
    def choose_in_table(
        head: Any, options: ReaderOptions, partitions: Collection[str] = (), *, named: bool = True
    ) -> "Columns":
        """The choice for an Arrow table that starts with `head`. `partitions` differ in later files."""
        from streamcore.connectors.tables.arrow_cells import field

        found = by_name(head.slice(0, HEAD_ROWS), named)
        classes = class_columns(head.schema)
        fields = [
            field(name, column, classes)._replace(varies=name in partitions) for name, column in found.items()
        ]
        index = (head.schema.pandas_metadata or {}).get("index_columns", ())
        inner = [
            field(name, column, classes)._replace(in_list=in_list, usual=usual)
            for name, column, in_list, usual in nested.arrow_inner(
                found, nested.list_places(named_columns(options))
            )
        ]
        return Columns.choose(fields, options, named=named, inner=inner, index=index)

    @staticmethod
    def choose_in_rows(
        head: Sequence[Mapping[str, Any]], options: ReaderOptions, partitions: Collection[str] = ()
    ) -> "Columns":
        """The choice for dicts. A field that most of them lack is used unasked only if it is text."""
        fields = [f._replace(varies=f.name in partitions) for f in nested.row_fields(head[:HEAD_ROWS])]
        rows = [row for row in head[:HEAD_ROWS] if isinstance(row, Mapping)]
        held = Counter(map(str, chain.from_iterable(rows)))
        rare = [f.name for f in fields if f.kind != "text" and 2 * held[f.name] < len(rows)]
        inner = nested.inner_fields(fields, len(rows), nested.list_places(named_columns(options)))
        # Records that have no label yet may lack its key, and the first ones may all be such.
        names = {field.name.strip().casefold() for field in (*fields, *inner)}
        if options.label_column and options.label_column.strip().casefold() not in names:
            fields.append(Field(options.label_column, "other"))
        return Columns.choose(fields, options, inner=inner, index=rare)

    @staticmethod
    def choose(
        fields: Sequence[Field],
        options: ReaderOptions,
        *,
        named: bool = True,
        inner: Sequence[Field] = (),
        index: Sequence[Any] = (),
    ) -> "Columns":
        """`inner` are the fields within records, as "meta.lang". `index` names columns to pass over."""
        chooser = ColumnChooser(fields, options, named, inner, index)
        parts = chooser.choose()
        return Columns(parts, chooser.roles, named, tuple(chooser.warnings))

    def to_dict(self) -> dict[str, Any]:
        parts = [
            [part.kind, list(part.columns), list(part.widths), part.single, *part.readings]
            for part in self.parts
        ]
        stored = {"parts": parts, "roles": dict(self.roles), "named": self.named}
        if self.statistics:
            stored["statistics"] = [[term, *found] for term, found in self.statistics.items()]
        if any(part.mask for part in self.parts):
            stored["masks"] = [part.mask for part in self.parts]
        return stored

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> "Columns":
        parts = (
            ColumnGroup(kind, tuple(names), tuple(widths), single, tuple(readings), mask)
            for (kind, names, widths, single, *readings), mask in zip(
                stored["parts"], stored.get("masks", repeat("")), strict=False
            )
        )
        known = {term: Statistics(*found) for term, *found in stored.get("statistics", ())}
        return Columns(tuple(parts), dict(stored["roles"]), stored["named"], statistics=known)

    @cached_property
    def used(self) -> tuple[str, ...]:
        """The columns that a reader must parse."""
        return tuple(dict.fromkeys(chain(*(part.columns for part in self.parts), self.roles.values())))

    @property
    def names(self) -> list[list[str]]:
        """For each term that reads one number from each of some named columns, their names."""
        plain = (self.named and set(part.widths) == {None} and not part.readings for part in self.parts)
        return [
            list(part.columns) if is_plain else [] for part, is_plain in zip(self.parts, plain, strict=True)
        ]

    @cached_property
    def dropped(self) -> list[str]:
        """The columns that the whole stream showed to hold ids or free text."""
        return [
            self.parts[term].spread[at] for term, found in self.statistics.items() for at in found.dropped
        ]

    @property
    def by_name(self) -> bool:
        """Whether the columns can be found in another table, wherever they stand in it."""
        return self.named and ITEM not in self.used

    @property
    def description(self) -> str:
        """Such as 'columns "title", "body" as text, id in column "url"'."""
        said = []
        for part in self.parts:
            kind = "as vectors" if any(part.widths) else f"as {part.kind}"
            used = [name for name in part.columns if name not in self.dropped]
            names = "items" if part.columns == (ITEM,) else subjects(used, self.named)
            said.append(f"{names} {'with an equal say' if part.readings else kind}")
        for role, name in self.roles.items():
            said.append(f"{'labels' if role == 'label' else role} in {subject(name, self.named)}")
        return ", ".join(said)

    def arrays_in(self, arrays: Mapping[str, Any]) -> Mapping[str, Any]:
        """These Arrow arrays, and any within them that are used."""
        inner = [name for name in self.used if name not in arrays]
        outer = {key: array for key, array in arrays.items() if any(name.startswith(key) for name in inner)}
        within = nested.arrow_inner(outer, nested.list_places(inner))
        return {name: array for name, array, *_ in within} | dict(arrays)

    def batch(self, arrays: Mapping[str, Any]) -> tuple[Batch, list[Fault]]:
        """An item for every row of some Arrow arrays, and the faults, for the caller to raise or skip."""
        from streamcore.connectors.tables import arrow_cells

        found = self.arrays_in(arrays)
        for name in self.used:
            if name not in found:
                problem = f"{subject(name, self.named)} was in the first rows, but these have only "
                raise InputError(
                    problem + listed(list(found), self.named), "Give every row the same columns."
                )
        return self.gather(
            lambda name: arrow_cells.ArrowCells(found[name]),
            lambda part: arrow_cells.matrix([found[name] for name in part.columns], part.single),
        )

    def batch_of_rows(self, rows: Sequence[Any]) -> tuple[Batch, list[Fault]]:
        """The same for dicts, or for lists where the columns have no names."""
        return self.gather(lambda name: Cells(row_cells(rows, name)))

    def gather(self, cells: CellsByName, matrix: MatrixOf | None = None) -> tuple[Batch, list[Fault]]:
        return Gatherer(cells, matrix, self.named).batch(self.parts, self.roles)


def named_columns(options: Options) -> list[str]:
    roles = options.roles.values()
    return [*roles, *options.exclude_column, *chain(*(term.columns for term in options.terms))]
