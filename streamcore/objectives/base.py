"""What every objective provides. `abilities.py` has what only some do."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array, Column, Ragged, kind_of
from streamcore.objectives.oracles import Oracle
from streamcore.options import Options

SPARSE_KINDS = ("sets", "text", "graph", "sparse", "template", "log")
_KIND_NAMES = {
    "template": "log lines",
    "log": "log lines",
    "graph": "graph nodes",
    "sparse": "sparse rows",
    "dense": "dense vectors",
}


class Fault(NamedTuple):
    """Some items of a batch that cannot be used, all for one reason."""

    rows: Array
    """The positions of the items at fault, in rising order."""
    reason: str
    """A clause without a full stop: "the cost is not above 0"."""
    hint: str = ""
    """A sentence. Without one, the hint is to fix the record or to skip it."""
    skippable: bool = False
    """Whether to offer skipping beside that sentence."""
    where: str = ""
    """The place of the first, if the fault does not lie in its own record."""

    def error(self, where: str = "") -> InputError:
        where = self.where or where
        return InputError(self.reason, self.hint, where=where, skippable=self.skippable or not self.hint)


def rows_where(column: Column, mask: Array) -> Array:
    """The items that hold an entry under `mask`, which has the shape of the column's numbers."""
    if isinstance(column, Ragged):
        return np.unique(np.searchsorted(column.offsets, np.flatnonzero(mask), side="right") - 1)
    return np.flatnonzero(mask.any(axis=1))


def numbers_of(column: Column) -> Array:
    """A dense column itself, or a sparse one's weights. It is empty if the items hold no numbers."""
    if isinstance(column, Ragged):
        return np.empty(0) if column.weights is None else column.weights
    return np.empty(0) if column.dtype == object else column


class OracleContext(NamedTuple):
    """What an oracle may need to know beyond its own items."""

    keys: Array
    picks: int
    """The most items that S will hold."""
    workspace: int
    """The bytes that it may spend."""
    threads: int
    sample: Array | None = None
    """For an objective that is `EstimatedOnSample`: the items of the sample."""
    extent: Array | None = None
    """With `sample`: the least and the greatest of each coordinate over all items, as two rows."""
    weights: Array | None = None
    """With `sample`: how much each of its items counts, if they differ. Their mean is 1."""


class Objective(ABC):
    """A submodular function of the picks."""

    name: ClassVar[str]
    meaning: str = "your own objective"
    """What it measures, for the report."""
    wants: ClassVar[str]
    """Tells readers what to make of the records: "sets", "rows", "vectors", "log lines" or "objects"."""
    kinds: ClassVar[tuple[str, ...]]
    parameters: ClassVar[tuple[str, ...]] = ()
    weight_tables: ClassVar[tuple[str, ...]] = ()
    """The parameters that weigh elements, given as a mapping or a file. See `named_weights`."""
    default_for: ClassVar[tuple[str, ...]] = ()
    """The kinds of items, and the parameters, for which it is chosen when no objective is named.

    With examples, the kind is written as in "like dense"."""
    own_in_a_mix: ClassVar[tuple[str, ...]] = ()
    """The parameters that, as a part of a mix, it takes only under its column's name."""

    monotone: bool = True
    thread_safe: ClassVar[bool] = True
    unproven: str = ""
    """What puts it beyond the theorems, if anything does."""
    why_no_until: ClassVar[str] = ""
    """Why `until` cannot be used, as a clause, if it cannot."""
    starts_high: ClassVar[bool] = False
    """Whether the first pick gains a large constant, which makes a ratio of values meaningless."""
    whole_numbers: ClassVar[bool] = False
    """Whether gains that are all whole are shown as integers."""
    ample_block: int = 0
    """The least size of a block where memory allows, if small blocks would only lose time or quality."""

    def __init__(self, params: Mapping[str, Any]) -> None:
        self.params: dict[str, Any] = {}
        """Every parameter as resolved. Given back to the constructor, they make the same objective."""

    @classmethod
    def of(cls, objective: "Objective") -> Self:
        """The same objective, for a caller that has already made sure that it is of this class."""
        if not isinstance(objective, cls):
            raise TypeError(f"{objective.name} is not a {cls.__name__}")
        return objective

    @abstractmethod
    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        """An oracle on the column's items, with nothing selected."""

    def check_options(self, options: Options) -> None:
        """Refuse the options that this objective cannot follow."""
        if options.until and (self.why_no_until or not self.monotone):
            why = self.why_no_until or "more picks can lower its value"
            problem = phrase("{until} has no meaning for {}, since {}", self.name, why)
            raise InputError(problem, phrase("Pass {k}."))

    def faults(self, column: Column) -> Iterator[Fault]:
        """The items that this objective cannot take."""
        yield from ()

    def kept_per_pick(self, column: Column) -> int:
        """The size of a core-set of such items, over k."""
        return 1

    def workspace_per_item(self, picks: int) -> int:
        """The oracle's bytes an item, where they may far exceed the item's own."""
        return 0

    def require_initial(self, labelled: bool) -> None:  # noqa: B027 - most can start from any items
        """Raise if it cannot start from such initial items."""

    def describe(self) -> dict[str, Any]:
        shown = {
            name: value[0] if name in self.weight_tables else value for name, value in self.params.items()
        }
        return {"name": self.name, "params": shown}

    def require_kind(self, column: Column) -> None:
        kind = kind_of(column)
        if kind not in self.kinds:
            takes = " or ".join(_KIND_NAMES.get(known, known) for known in self.kinds)
            raise InputError(
                f"{self.name} takes {takes}, but the items are {_KIND_NAMES.get(kind, kind)}",
                phrase("Choose another {objective}, {column} or {format}."),
            )
