"""What every objective provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from streamcore.compute.distances import Space
from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array, Column, Ragged, kind_of
from streamcore.objectives.oracles import Oracle
from streamcore.objectives.sparse.incidence import Incidence
from streamcore.options import Options

SPARSE_KINDS = ("sets", "text", "graph", "sparse", "log")
_KIND_NAMES = {"log": "log lines", "graph": "graph nodes", "sparse": "sparse rows", "dense": "dense vectors"}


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

    def error(self, where: str = "") -> InputError:
        return InputError(self.reason, self.hint, where=where, skippable=self.skippable or not self.hint)


def rows_where(column: Column, mask: Array) -> Array:
    """The items that hold an entry under `mask`, which has the shape of the column's numbers."""
    if isinstance(column, Ragged):
        return np.unique(np.searchsorted(column.offsets, np.flatnonzero(mask), side="right") - 1)
    return np.flatnonzero(mask.any(axis=1))


def numbers_of(column: Column) -> Array:
    """A dense column itself, or a sparse one's weights."""
    numbers = column.weights if isinstance(column, Ragged) else column
    return np.empty(0) if numbers is None or kind_of(column) == "objects" else numbers


class OracleContext(NamedTuple):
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


class Bound(Protocol):
    """No k items are worth more than `rest` and the k largest of what `of` gives for the stream's items."""

    rest: float

    def of(self, column: Column) -> Array: ...


class Objective(ABC):
    """A submodular function of the picks. All that the rest of the code knows of one, it asks here."""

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
    sampled: ClassVar[bool] = False
    """Whether the value depends on all items, and so is estimated on a sample."""
    nearest_only: ClassVar[bool] = False
    """Whether it is a constant less the mean squared distance, in its `space`, to an item's nearest pick."""
    by_elements: ClassVar[bool] = False
    """Whether it is a monotone sum over elements, and has `rows_of` and `oracle_on`. Then its picks need
    not fit in the memory."""
    starts_high: ClassVar[bool] = False
    """Whether the first pick gains a large constant, which makes a ratio of values meaningless."""
    whole_numbers: ClassVar[bool] = False
    """Whether gains that are all whole are shown as integers."""
    always_whole: bool = False
    monotone: bool = True
    thread_safe: ClassVar[bool] = True
    takes_examples: ClassVar[bool] = False
    needs_examples: ClassVar[bool] = False
    by_radius: ClassVar[bool] = False
    """Whether the picks are judged by `radius`. Its gains then only order them, and swaps are not tried."""
    ample_block: int = 0
    """The least size of a block where memory allows, if small blocks would only lose time or quality."""
    why_no_share: ClassVar[str] = ""
    """Why `until` cannot be used, as a clause, if it cannot."""
    unproven: str = ""
    """What puts it beyond the theorems, if anything does."""
    like: Column = None
    unlike: Column = None
    """The examples, for an objective that `takes_examples`. None until they are read."""
    counts_members: ClassVar[bool] = False
    """Whether it has `nearest_picks`, by which every item is counted towards the weight of one pick."""

    def __init__(self, params: Mapping[str, Any]) -> None:
        self.params: dict[str, Any] = {}
        """Every parameter as resolved. Given back to the constructor, they make the same objective."""

    @abstractmethod
    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        """An oracle on the column's items, with nothing selected."""

    def accept(self, options: Options) -> None:
        """Take the options' examples, and refuse the options that this objective cannot follow."""
        if options.like and not self.takes_examples:
            problem = phrase("{} cannot aim at the examples of {like}", self.name)
            raise InputError(problem, phrase("Leave out {objective}, and one that can is chosen."))
        if self.needs_examples and not options.like:
            raise InputError(f"{self.name} needs examples", phrase("Pass {like}."))
        if options.until and (
            why := self.why_no_share or "more picks can lower its value" * (not self.monotone)
        ):
            raise InputError(
                phrase("{until} has no meaning for {}, since {}", self.name, why), phrase("Pass {k}.")
            )
        if self.takes_examples:
            self.like, self.unlike = (
                each.items.data[0] if each and each.items else None for each in (options.like, options.unlike)
            )

    def faults(self, column: Column) -> Iterator[Fault]:
        """The items that this objective cannot take."""
        yield from ()

    def unresolved(self, scale: str) -> tuple[str, ...]:
        """The parameters that were not given, and that `calibrate` takes from the first records."""
        return ()

    def calibrate(self, head: Column, scale: str) -> None:  # noqa: B027 - most have nothing to resolve
        """Fix the `unresolved` parameters."""

    def kept_per_pick(self, column: Column) -> int:
        """The size of a core-set of such items, over k."""
        return 1

    def workspace_per_item(self, picks: int) -> int:
        """The oracle's bytes an item, where they may far exceed the item's own."""
        return 0

    def own_greedy(self, oracle: Any, among: Array, count: int) -> tuple[Array, Array] | None:
        """If it has a quicker way to greedy's picks: add them, and give them with their gains."""
        return None

    def space(self, sample: Array, extent: Array) -> tuple[Space, float]:
        """If it wants vectors: where they stand, and the space's unit, which no squared distance exceeds."""
        raise NotImplementedError

    def rows_of(self, column: Column) -> Incidence:
        """If it is `by_elements`: the items, in the form that `oracle_on` takes."""
        raise NotImplementedError

    def oracle_on(self, rows: Incidence, column: Column) -> Oracle:
        """An oracle on rows of items of the column's kind. Its state is for each element, not each item,
        so its fields `offsets`, `columns` and any `amounts` can be replaced by those of other rows."""
        raise NotImplementedError

    def loss_and_shares(self, oracle: Any) -> tuple[float, Array] | None:
        """Where picks stand for other items: the loss, and the share of the items that each stands for."""
        return None

    def nearest_picks(self, column: Column, picks: Array) -> tuple[Array, Array]:
        """For each item, the place in `picks` of the one that is most like it, and how alike, from 0 to 1."""
        raise NotImplementedError

    def radius(self, oracle: Any) -> float | None:
        """If it is `by_radius`: the greatest distance from one of the oracle's items to the nearest pick."""
        return None

    def sees_all(self, oracle: Any, sample: int) -> bool:
        """Whether the oracle had room to use all of a sample of that size."""
        return True

    def bound(self, pool: Column, initial: Column, k: int, value: float) -> Bound | None:
        """A certificate of its own, fitted on the pool, for picks that are worth `value`."""
        return None

    def as_seen(self, vectors: Array) -> tuple[Array, list[str]]:
        """The vectors as it measures them, and what was done to them, for the report's picture."""
        return vectors, []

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
