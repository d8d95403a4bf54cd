"""Tables as batches: the columns are chosen once, from the first rows, and then read alike from all."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from streamcore.connectors.tables import choosing, values
from streamcore.connectors.tables.choosing import (
    ITEM,
    ROLES,
    ColumnFinder,
    ColumnGroup,
    listed,
    quoted,
    subject,
)
from streamcore.connectors.tables.values import MISSING, Cells, Field
from streamcore.connectors.text.log_lines import phrases
from streamcore.connectors.text.words import words
from streamcore.errors import InputError, phrase
from streamcore.items import columns
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Column, Ragged
from streamcore.items.hashing import elements
from streamcore.objectives.choice import wants
from streamcore.objectives.faults import Fault
from streamcore.options import Options

HEAD_ROWS = 1000
CellsByName = Callable[[str], Cells]

_WHOLE_DECIMAL = re.compile(rb"(-?\d+)\.0*")


@dataclass(frozen=True)
class Columns:
    """Which columns of a table are read, and as what."""

    parts: tuple[ColumnGroup, ...]
    """One for each of `options.terms`."""
    roles: Mapping[str, str]
    """The names of the id, cost, group and score columns, where there are any."""
    named: bool = True
    """If not, the columns are called "1", "2" and so on."""
    doubts: tuple[str, ...] = ()
    """Why a choice that was left to us may not be what the user meant. They are not stored."""

    @staticmethod
    def choose(head: Any, options: Options, *, named: bool = True) -> "Columns":
        """The choice for an Arrow table that starts with `head`."""
        from streamcore.connectors.tables.arrow_cells import field

        found = by_name(head.slice(0, HEAD_ROWS), named)
        fields = [field(name, column) for name, column in found.items()]
        index = (head.schema.pandas_metadata or {}).get("index_columns", ())
        inner = [field(name, column) for name, column in arrow_inner(found)]
        return Columns.among(fields, options, named=named, inner=inner, index=index)

    @staticmethod
    def choose_rows(head: Sequence[Mapping[str, Any]], options: Options) -> "Columns":
        """The choice for dicts. A field that most of them lack is used unasked only if it is text."""
        fields = _row_fields(head[:HEAD_ROWS], "")
        rows = [row for row in head[:HEAD_ROWS] if isinstance(row, Mapping)]
        held = Counter(map(str, chain.from_iterable(rows)))
        rare = [f.name for f in fields if f.kind != "text" and 2 * held[f.name] < len(rows)]
        inner, outer = [], fields
        for _ in range(values.MAX_DEPTH):
            records = [field.name for field in outer if field.kind == "record"]
            outer = [
                f for name in records for f in _row_fields(row_cells(head[:HEAD_ROWS], name), name + ".")
            ]
            inner += outer
        return Columns.among(fields, options, inner=inner, index=rare)

    @staticmethod
    def among(
        fields: Sequence[Field],
        options: Options,
        *,
        named: bool = True,
        inner: Sequence[Field] = (),
        index: Sequence[Any] = (),
    ) -> "Columns":
        """`inner` are the fields within records, as "meta.lang". `index` names columns to pass over."""
        names = ColumnFinder([*fields, *inner], named)
        given = {role: getattr(options, f"{role}_column") for role in ROLES}
        roles = {role: names.find(name).name for role, name in given.items() if name is not None}
        excluded = {names.find(name).name for name in options.exclude_column}
        probabilistic = is_probabilistic(options)
        parts = []
        for term in options.terms:
            chosen = list(dict.fromkeys(map(names.find, term.columns)))
            for role in set(roles) - {"id"}:
                if roles[role] in (field.name for field in chosen):
                    raise InputError(
                        f"{subject(roles[role], named)} is the {role}, so it cannot be a feature too",
                        phrase("Name another with {column}."),
                    )
            chosen = [field for field in chosen if field.name not in excluded]
            if wants(term.objective) == "nothing":
                chosen = list(fields[:1])  # It only tells how many records there are.
            levels = [[*fields, *inner]] if wants(term.objective) == "prose" else [fields, inner]
            for level in () if term.columns else levels:
                taken = {*excluded, *roles.values(), *(name for name in index if isinstance(name, str))}
                free = [f for f in level if f.name not in taken and f.name.rpartition(".")[0] not in excluded]
                maps = [field for field in free if field.kind == "record"] * probabilistic
                chosen = chosen or (maps if len(maps) == 1 else choosing.default(free, term))
            if not chosen:
                there = listed([field.name for field in fields], named, 40) or "there are none"
                cure = phrase("Name one with {column}: {}.", there)
                held = "text" if wants(term.objective) in ("prose", "log lines") else "numbers, text or lists"
                raise InputError(f"no column is left that holds {held}", cure)
            parts.append(choosing.part(chosen, term, probabilistic))
        unasked = [field for field in fields if field.name not in {*excluded, *roles.values()}]
        doubts = choosing.doubts(unasked, parts[0], options.terms[0])
        return Columns(tuple(parts), roles, named, tuple(doubts))

    def to_dict(self) -> dict[str, Any]:
        parts = [[part.kind, list(part.columns), list(part.widths), part.single] for part in self.parts]
        return {"parts": parts, "roles": dict(self.roles), "named": self.named}

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> "Columns":
        parts = (
            ColumnGroup(kind, tuple(names), tuple(widths), f) for kind, names, widths, f in stored["parts"]
        )
        return Columns(tuple(parts), dict(stored["roles"]), stored["named"])

    @cached_property
    def used(self) -> tuple[str, ...]:
        """The columns that a reader must parse."""
        return tuple(dict.fromkeys(chain(*(part.columns for part in self.parts), self.roles.values())))

    @property
    def names(self) -> list[list[str]]:
        """For each term that reads one number from each of some named columns, their names."""
        return [list(p.columns) if self.named and p.widths and not any(p.widths) else [] for p in self.parts]

    @property
    def by_name(self) -> bool:
        """Whether the columns can be found in another table, wherever they stand in it."""
        return self.named and ITEM not in self.used

    @property
    def description(self) -> str:
        """Such as 'columns "title", "body" as text, id in column "url"'."""
        said = []
        for part in self.parts:
            kind = "vectors" if any(part.widths) else part.kind
            names = f"column{'s' * (len(part.columns) > 1)} {listed(part.columns, self.named)}"
            said.append(f"{'items' if part.columns == (ITEM,) else names} as {kind}")
        return ", ".join(said + [f"{role} in {subject(n, self.named)}" for role, n in self.roles.items()])

    def batch(self, arrays: Mapping[str, Any]) -> tuple[Batch, list[Fault]]:
        """An item for every row of some Arrow arrays, and the faults, for the caller to raise or skip."""
        from streamcore.connectors.tables import arrow_cells

        found = arrays if arrays.keys() >= set(self.used) else {**dict(arrow_inner(arrays)), **arrays}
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

    def gather(
        self, cells: CellsByName, matrix: Callable[[ColumnGroup], Array] | None = None
    ) -> tuple[Batch, list[Fault]]:
        """`matrix` gives a part of single numbers all at once, for a caller that can do it faster."""
        faults: list[Fault] = []

        def read(name: str, converted: tuple[Column, list[Fault]]) -> Any:
            column, unfit = converted
            faults.extend(f._replace(reason=f"{subject(name, self.named)} {f.reason}") for f in unfit)
            return column

        def data(part: ColumnGroup) -> Column:
            if part.kind == "nothing":
                return np.empty((len(cells(part.columns[0]).numbers()), 0))
            if part.kind in ("objects", "prose"):
                found = [cells(name).objects() for name in part.columns]
                rows = (dict(zip(part.columns, row, strict=True)) for row in zip(*found, strict=True))
                return found[0] if len(found) == 1 else values.objects(list(rows))
            if part.kind in ("text", "log lines"):
                texts, missing = zip(*(cells(name).texts() for name in part.columns), strict=True)
                reason = f"{subject(part.columns[0], self.named)} {MISSING}"
                faults.append(Fault(np.flatnonzero(np.all(missing, axis=0)), reason))
                return values.side_by_side(list(map(words if part.kind == "text" else phrases, texts)))
            if part.kind == "weights":
                return read(part.columns[0], cells(part.columns[0]).weights())
            if part.kind == "sets":
                return values.side_by_side([read(name, cells(name).sets()) for name in part.columns])
            if matrix and not any(part.widths):
                numbers = matrix(part)
            else:
                pieces = [
                    read(name, cells(name).vectors(width)) if width else cells(name).numbers()[:, None]
                    for name, width in zip(part.columns, part.widths, strict=True)
                ]
                numbers = np.hstack(pieces) if len(pieces) > 1 else pieces[0]
                numbers = numbers if part.single else numbers.astype(np.float64, copy=False)
            with np.errstate(over="ignore"):
                numbers = numbers.astype(np.float32, copy=False) if part.single else numbers
            faults.extend(self._not_finite(part, numbers, cells))
            return numbers

        found = tuple(map(data, self.parts))
        extra: dict[str, Any] = {}
        for role, name in self.roles.items():
            if role in ("cost", "score"):
                extra[role] = cells(name).numbers().astype(np.float64)
                faults += self._not_finite(
                    ColumnGroup("numbers", (name,), (None,)), extra[role][:, None], cells
                )
            else:
                labels = read(name, cells(name).labels())
                extra |= {"ids": labels} if role == "id" else {"group": _groups(labels)}
        return Batch(np.zeros(len(found[0]), np.int64), found, **extra), [
            fault for fault in faults if len(fault.rows)
        ]

    def _not_finite(self, part: ColumnGroup, numbers: Array, cells: CellsByName) -> Iterator[Fault]:
        """A fault for each column that is the first one at fault in some row."""
        if numbers.dtype.kind != "f" or (finite := np.isfinite(numbers)).all():
            return
        rows = np.flatnonzero(~finite.all(axis=1))
        ends = np.cumsum([width or 1 for width in part.widths])
        places = np.searchsorted(ends, finite[rows].argmin(axis=1), side="right")
        for place in np.unique(places).tolist():
            name, at_fault = part.columns[place], rows[places == place]
            reason = "holds a value that is missing, NaN or infinite"
            if not part.widths[place]:
                cell = cells(name)[at_fault[0] : at_fault[0] + 1].values[0]
                empty = cell is None or (isinstance(cell, str) and not cell.strip())
                reason = (
                    "is empty" if empty else f"holds {quoted(str(cell)[:40])}, which is not a finite number"
                )
            yield Fault(at_fault, f"{subject(name, self.named)} {reason}")


def is_probabilistic(options: Options) -> bool:
    return str(options.params.get("probabilistic")).lower() == "true"


def named_columns(options: Options) -> list[str]:
    roles = (name for role in ROLES if (name := getattr(options, f"{role}_column")) is not None)
    return [*roles, *options.exclude_column, *chain(*(term.columns for term in options.terms))]


def row_cells(rows: Sequence[Any], name: str) -> list[Any]:
    """A column of dicts, or of lists by its position. A row that lacks it gives None."""
    if name == ITEM:
        return rows if isinstance(rows, list) else list(rows)
    return [row[name] if type(row) is dict and name in row else _cell(row, name) for row in rows]


def _cell(row: Any, name: str) -> Any:
    if isinstance(row, values.LISTS):
        return row[int(name) - 1] if name.isdecimal() and 0 < int(name) <= len(row) else None
    if not isinstance(row, Mapping):
        return None
    for key, value in row.items():
        if str(key) == name:
            return value
        if isinstance(value, Mapping) and name.startswith(f"{key}."):
            return _cell(value, name.removeprefix(f"{key}."))
    return None


def _row_fields(rows: Sequence[Any], prefix: str) -> list[Field]:
    found: dict[str, list[Any]] = {}
    for row in rows:
        for key, value in row.items() if isinstance(row, Mapping) else ():
            found.setdefault(f"{prefix}{key}", []).append(value)
    return [values.field(name, column) for name, column in found.items()]


def by_name(table: Any, named: bool = True) -> dict[str, Any]:
    names = choosing.unique(table.column_names) if named else map(str, range(1, table.num_columns + 1))
    return dict(zip(names, table.columns, strict=True))


def arrow_inner(outer: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    import pyarrow as pa

    for name, column in outer.items():
        if pa.types.is_struct(column.type):
            inner = {f"{name}.{f.name}": part for f, part in zip(column.type, column.flatten(), strict=True)}
            yield from chain(inner.items(), arrow_inner(inner))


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
