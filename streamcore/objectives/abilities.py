"""What only some objectives can do. An objective inherits each ability that it has.

Callers test for one with `isinstance`. Where an earlier check has made sure of it, they write, for instance,
`SumOverElements.of(objective)`. The objectives that measure distances are those of `dense.vectors`.
"""

from abc import abstractmethod
from typing import Any, ClassVar, Protocol

from streamcore.items.columns import Array, Column
from streamcore.objectives.base import Objective
from streamcore.objectives.oracles import Oracle
from streamcore.objectives.sparse.incidence import Incidence


class SumOverElements(Objective):
    """A monotone sum over elements. Its state does not grow with the picks, so they may stay on disk."""

    @abstractmethod
    def rows_of(self, column: Column) -> Incidence:
        """The items, in the form that `oracle_on` takes."""

    @abstractmethod
    def oracle_on(self, rows: Incidence, column: Column) -> Oracle:
        """An oracle on `rows`, which hold items of the same kind as `column`.

        The oracle keeps its state by element. So a caller may replace its fields `offsets`, `columns` and
        `amounts` by those of other rows, and the picks so far still count.
        """


class EstimatedOnSample(Objective):
    """The value depends on all the items, so it is estimated on the sample in the `OracleContext`."""

    @abstractmethod
    def loss_and_shares(self, oracle: Any) -> tuple[float, Array]:
        """The loss of the oracle's picks, and the share of the sample that each of its items serves."""

    @abstractmethod
    def uses_whole_sample(self, oracle: Any, sample_size: int) -> bool:
        """Whether the oracle had the memory to compare every item with all of the sample."""


class NearestPickLoss(EstimatedOnSample):
    """The value is a constant less the mean squared distance from an item to its nearest pick.

    An item then needs to be compared only with those near it. The objective must be a `VectorObjective`,
    whose `space` gives the distances.
    """


class JudgedByRadius(Objective):
    """The picks are judged by their radius. Gains only put them in order, and no swaps are tried."""

    @abstractmethod
    def radius(self, oracle: Any) -> float:
        """The greatest distance from one of the oracle's items to the nearest pick."""


class HasOwnGreedy(Objective):
    """It knows a quicker way to the picks that greedy would make."""

    @abstractmethod
    def own_greedy(self, oracle: Any, among: Array, count: int) -> tuple[Array, Array] | None:
        """Add the next picks to the oracle, and return them with their gains. None leaves it to greedy."""


class TakesExamples(Objective):
    """The picks can be aimed at the examples of `like`, and away from those of `unlike`."""

    needs_examples: ClassVar[bool] = False
    like: Column | None = None
    unlike: Column | None = None

    def take_examples(self, like: Column | None, unlike: Column | None) -> None:
        """Either is None if it was not given, or has not been read yet."""
        self.like = like
        self.unlike = unlike


class Bound(Protocol):
    """No k items are worth more than `rest` plus the k largest numbers that `of` gives for the stream."""

    rest: float

    def of(self, column: Column) -> Array: ...


class HasCertificate(Objective):
    """It can bound the best possible value more tightly than the gains alone do."""

    always_whole: bool = False
    """Whether every value is a whole number, so that a bound may be rounded down."""

    @abstractmethod
    def bound(self, pool: Column, initial: Column | None, k: int, value: float) -> Bound | None:
        """A bound fitted on the pool, for picks that are worth `value`. None if its parameters allow none."""
