"""Items, as they travel: in columnar batches."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcore.errors import InputError
from streamcore.items import columns
from streamcore.items.columns import Array, Column, Ragged, Records, Rows
from streamcore.roles import NO_CLASS, ROLES, Role, add_fields

OPTIONAL_COLUMNS = ("records", *(role.field for role in ROLES))


@dataclass(frozen=True, eq=False)
@add_fields({role.field: None for role in ROLES})
class Batch:
    """Some items, as columns of equal length. Each role has a column, which is None unless it was read."""

    keys: Array
    """int64. An item's identity, its place in the tie order, and what the seeded hashes are taken of."""
    data: tuple[Column, ...]
    """What the objective sees: one column, or one for each part of a mix."""
    ids: Column | None = None
    """What to call the items, if not by their keys: int64, or `Ragged` UTF-8."""
    records: Records | None = None
    """The items as they came: `Ragged` bytes, Python objects or Arrow rows. None if `data` says it all."""
    cost: Array | None = None
    group: Array | None = None
    score: Array | None = None
    numbered: bool = True
    """Whether keys are record numbers. If not, they are the elements of labels, and ties go by label."""
    weight: Array | None = None
    label: Array | None = None
    group_names: Mapping[int, str] | None = None
    """For messages. A reader gives them, and they are lost when batches are joined or stored."""

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: Rows) -> "Batch":
        """The items at a slice, at an array of positions, or under a mask."""
        chosen = rows if isinstance(rows, slice) or rows.dtype != bool else np.flatnonzero(rows)
        return self.map(lambda column: columns.take(column, chosen))

    def map(self, function: Callable[[Any], Any]) -> "Batch":
        """The batch with `function` applied to every column that it has, the keys included."""
        return combine([self], lambda parts: function(parts[0]))

    @staticmethod
    def concat(batches: Sequence["Batch"]) -> "Batch":
        full = [batch for batch in batches if len(batch)] or list(batches[:1])
        if len(full) == 1:
            return full[0]
        for batch in full[1:]:
            full[0].require_like(batch)
        if len({getattr(batch.ids, "kind", type(batch.ids)) for batch in full}) > 1:
            full = [batch._with_text_ids() for batch in full]
        return combine(full, columns.concat)

    @property
    def vectors(self) -> Array:
        """The first data column, where the caller knows it to be a matrix."""
        return columns.as_array(self.data[0])

    @property
    def has_label(self) -> Array:
        """A mask of the items that have one, where the caller knows that labels were read."""
        assert self.label is not None
        return np.asarray(self.label != np.uint64(NO_CLASS))

    def record_bytes(self) -> list[bytes]:
        """Each item's record, where the caller knows the records to be bytes."""
        return columns.as_ragged(self.records).to_bytes()

    @property
    def roles(self) -> dict[Role, Column]:
        """The columns of the roles that these items have."""
        return {role: column for role in ROLES if (column := getattr(self, role.field)) is not None}

    def with_roles(self, roles: Mapping[Role, Column | None]) -> "Batch":
        """The same items with these columns. None takes a role away."""
        changes: dict[str, Any] = {role.field: column for role, column in roles.items()}
        return replace(self, **changes)

    @property
    def shape(self) -> tuple[str, ...]:
        """What each data column holds, in words: "sets", "vectors of 784 numbers"."""
        return tuple(map(_describe, self.data))

    def require_like(self, later: "Batch") -> None:
        require_alike(self.shape, later.shape)
        if type(self.records) is not type(later.records):
            raise InputError(
                "these items are not in the same form as the earlier ones. Pass only arrays, or only tables."
            )

    def sizes(self) -> Array:
        """The bytes that each item takes."""
        total = np.full(len(self), 8, np.int64)
        for column in (*self.data, *(getattr(self, name) for name in OPTIONAL_COLUMNS)):
            if column is not None:
                total += columns.sizes(column)
        return total

    def tie_order(self) -> Array:
        """Positions, in the one fixed order that breaks ties in every block."""
        if self.numbered or not isinstance(self.ids, Ragged):
            return np.argsort(self.keys, kind="stable")
        labels = [(isinstance(label, str), label) for label in self.labels()]
        return np.array(sorted(range(len(self)), key=labels.__getitem__), np.int64)

    def in_tie_order(self) -> "Batch":
        """The items in tie order, each key once."""
        if self.numbered and (self.keys[1:] > self.keys[:-1]).all():
            return self
        order = self.tie_order()
        keys = self.keys[order]
        is_first = np.ones(len(keys), bool)
        is_first[1:] = keys[1:] != keys[:-1]
        order = order[is_first]
        return self if np.array_equal(order, np.arange(len(self))) else self[order]

    def labels(self) -> list[int | str]:
        """The ids as users see them: integers wherever they are integers."""
        if not isinstance(self.ids, Ragged):
            return list((self.keys if self.ids is None else self.ids).tolist())
        texts = (text.decode(errors="replace") for text in self.ids.to_bytes())
        return [text if self.ids.kind == "strings" else _parse_label(text) for text in texts]

    def shifted(self, by: int) -> "Batch":
        """The same items, numbered as if `by` records had come before them."""
        return replace(self, keys=self.keys + by) if self.numbered and by else self

    def bare(self) -> "Batch":
        """The keys and the data alone."""
        return Batch(self.keys, self.data, numbered=self.numbered)

    def _with_text_ids(self) -> "Batch":
        return replace(self, ids=Ragged.of_bytes(str(label).encode() for label in self.labels()))


def require_alike(earlier: Sequence[str], later: Sequence[str]) -> None:
    if {"log", "template"} <= {*earlier, *later} and tuple(earlier) != tuple(later):
        raise InputError(
            "some of these log lines were stored by an earlier version, which masked them in another way, "
            "so their kinds cannot be matched with the others'",
            "Run the earlier job again on its log, or keep the two apart.",
        )
    if tuple(earlier) != tuple(later):
        raise InputError(
            f"the items were {' and '.join(earlier)}, but these are {' and '.join(later)}. "
            "All items of one selection must be alike."
        )


def combine(batches: Sequence[Batch], join: Callable[[list[Any]], Any]) -> Batch:
    """The batch in which each column is what `join` makes of that column of all the batches."""
    first = batches[0]
    optional: dict[str, Any] = {
        name: join([getattr(batch, name) for batch in batches])
        for name in OPTIONAL_COLUMNS
        if getattr(first, name) is not None
    }
    if len(batches) == 1:
        optional["group_names"] = first.group_names
    data = tuple(join([batch.data[i] for batch in batches]) for i in range(len(first.data)))
    return Batch(join([batch.keys for batch in batches]), data, numbered=first.numbered, **optional)


def in_batches_of(size: int, batches: Iterable[Batch]) -> Iterator[Batch]:
    """The same items, `size` at a time, and then the rest."""
    held: list[Batch] = []
    room = size
    for batch in batches:
        while len(batch) >= room:
            yield Batch.concat([*held, batch[:room]])
            held = []
            batch = batch[room:]
            room = size
        held.append(batch)
        room -= len(batch)
    if room < size:
        yield Batch.concat(held)


def _describe(column: Column) -> str:
    kind = columns.kind_of(column)
    return f"vectors of {columns.as_array(column).shape[1]} numbers" if kind == "dense" else kind


def _parse_label(text: str) -> int | str:
    digits = text.removeprefix("-")
    plain = digits.isascii() and digits.isdigit() and len(digits) <= 20 and str(int(text)) == text
    return int(text) if plain else text
