"""What every objective provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array, Column, Ragged, kind_of
from streamcore.objectives.oracles import Oracle

SPARSE_KINDS = ("sets", "text", "graph", "sparse")
_KIND_NAMES = {"graph": "graph nodes", "sparse": "sparse rows", "dense": "dense vectors"}


class Fault(NamedTuple):
    rows: Array
    """The positions of the items at fault, in rising order."""
    reason: str
    """A clause without a full stop: "the cost is not above 0"."""
    cure: str = ""
    """A sentence. Without one, the cure is to fix the record or to skip it."""
    skippable: bool = False
    """Whether to offer skipping beside that sentence."""

    def error(self, where: str = "") -> InputError:
        return InputError(self.reason, self.cure, where=where, skippable=self.skippable or not self.cure)


def rows_where(column: Column, mask: Array) -> Array:
    """The items that hold an entry under `mask`, which has the shape of the column's numbers."""
    if isinstance(column, Ragged):
        return np.unique(np.searchsorted(column.offsets, np.flatnonzero(mask), side="right") - 1)
    return np.flatnonzero(mask.any(axis=1))


def numbers_of(column: Column) -> Array:
    """A dense column itself, or a sparse one's weights."""
    numbers = column.weights if isinstance(column, Ragged) else column
    return np.empty(0) if numbers is None or kind_of(column) == "objects" else numbers


class Setting(NamedTuple):
    """What an oracle may need to know beyond its own items."""

    keys: Array
    picks: int
    """The most items that S will hold."""
    workspace: int
    """The bytes that it may spend."""
    threads: int
    sample: Column = None
    """For a `sampled` objective: the items that it is estimated on."""
    extent: Array | None = None
    """For a `sampled` objective: the least and the greatest of each coordinate, as two rows."""


class Objective(ABC):
    name: ClassVar[str]
    wants: ClassVar[str]
    """Tells readers what to make of a list of integers: "sets", "rows", "vectors" or "objects"."""
    kinds: ClassVar[tuple[str, ...]]
    parameters: ClassVar[tuple[str, ...]] = ()
    sampled: ClassVar[bool] = False
    """Whether the value depends on all items, and so is estimated on a sample."""
    whole_numbers: ClassVar[bool] = False
    monotone: bool = True

    def __init__(self, params: Mapping[str, Any]) -> None:
        self.params: dict[str, Any] = {}
        """Every parameter as resolved. Given back to the constructor, they make the same objective."""

    @abstractmethod
    def oracle(self, column: Column, setting: Setting) -> Oracle:
        """An oracle on the column's items, with nothing selected."""

    def faults(self, column: Column) -> Iterator[Fault]:
        """The items that this objective cannot take."""
        yield from ()

    def unresolved(self, scale: str) -> tuple[str, ...]:
        """The parameters that were not given, and that `calibrate` takes from the first records."""
        return ()

    def calibrate(self, head: Column, scale: str) -> None:  # noqa: B027 - most have nothing to resolve
        """Fix the `unresolved` parameters."""

    def workspace_per_item(self, picks: int) -> int:
        """The oracle's bytes an item, where they may far exceed the item's own."""
        return 0

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "params": dict(self.params)}

    def require_kind(self, column: Column) -> None:
        kind = kind_of(column)
        if kind not in self.kinds:
            takes = " or ".join(_KIND_NAMES.get(known, known) for known in self.kinds)
            raise InputError(
                f"{self.name} takes {takes}, but the items are {_KIND_NAMES.get(kind, kind)}",
                phrase("Choose another {objective}, {column} or {format}."),
            )
