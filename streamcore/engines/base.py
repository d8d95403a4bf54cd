"""The interface between an engine, which knows a method, and a driver, which knows a runtime.

A driver cuts the stream into blocks. The engine can `compress` a block into a summary, `merge` summaries, and
`finish` on the summary of the whole stream. A streaming engine finishes with the answer. Any other finishes
with `Rounds`, for which the driver goes through the items again.

docs/internals/engines.md has a worked example.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeAlias, TypeVar

from streamcore.algorithms.sample import EvaluationSample
from streamcore.engines.holding import SpillBuffer
from streamcore.engines.partition import Partition
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.packing import StoredForm
from streamcore.items.totals import Totals
from streamcore.plan import Plan
from streamcore.results.answer import Answer, Progress
from streamcore.results.result import Result


class Summary(Protocol):
    """What an engine keeps of some blocks. It is never changed once it is made."""

    @property
    def items(self) -> int:
        """How many of the stream's items it accounts for."""

    @property
    def kept(self) -> int:
        """How many items it holds."""


S = TypeVar("S", bound=Summary)
Finish = TypeVar("Finish", Answer, "Rounds")


class Engine(ABC, Generic[S, Finish]):
    """A method, for one plan. It has no state of its own, so any step may run anywhere, and run twice."""

    form: ClassVar[StoredForm]
    """The keys under which a summary is sent between workers, or stored."""
    rounds: ClassVar[tuple[str, ...]] = ()
    """What each round after `finish` does, in words for a progress bar. A streaming engine has none."""
    round_types: ClassVar[tuple[type, ...]] = ()
    """The named tuples and dataclasses that those rounds send between workers, `Rounds` itself included."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @abstractmethod
    def compress(self, block: Batch, seen: int) -> S:
        """The summary of a block, in a stream that is known to hold at least `seen` items.

        A streaming engine is also given blocks that are empty.
        """

    @abstractmethod
    def merge(self, summaries: Sequence[S]) -> S:
        """One summary for the blocks of them all. Neither order nor grouping may change the answer."""

    @abstractmethod
    def finish(self, summary: S, peak_items: int) -> Finish:
        """`peak_items` is the most items that the driver has held at once, which only it can count."""

    # What follows suits any engine whose merged summaries stay small.

    @property
    def streaming(self) -> bool:
        """Whether it sees each item only once, and so runs on an endless stream too."""
        return not self.rounds

    @property
    def assumes_random_order(self) -> bool:
        """Whether to warn the user when the blocks do not look like random samples."""
        return False

    def empty(self) -> S:
        return self.compress(self.plan.blank, 0)

    def compress_only_block(self, block: Batch) -> S:
        """For a stream that is all one block, of which nothing need be dropped."""
        return self.compress(block, len(block))

    def compress_repeat(self, block: Batch, seen: int) -> S:
        """For a block whose items were in other blocks already, as under a multiplicity."""
        return self.empty()

    def compress_block_of(self, partition: Partition, number: int, block: Batch) -> S:
        if partition.count == 1:
            return self.compress_only_block(block)
        if number >= partition.per_copy:
            return self.compress_repeat(block, partition.items)
        return self.compress(block, partition.items)

    def new_pool(self, partition: Partition | None = None) -> "Pool[S]":
        """Where one process gathers summaries. With a `partition`, it is given every block, in order."""
        return RunningTotal(self)

    def merge_branch(self, numbered: Iterable[tuple[int, S]], partition: Partition, levels: int) -> S:
        """Neighbours in the partition's tree, in any order, merged into one that stands `levels` higher."""
        return self.merge([summary for _, summary in sorted(numbered, key=lambda pair: pair[0])])

    def prepare_to_save(self, summary: S, answer: Answer, runs: int) -> S:
        """What is stored of a whole stream, which is merged from so many runs and gave this answer."""
        return summary

    def check(self, summary: S) -> None:
        """Raise `ValueError` if a summary from a file or a topic cannot be right."""


AnyEngine: TypeAlias = Engine[Any, Any]
StreamingEngine: TypeAlias = Engine[Any, Answer]


class Pool(Protocol[S]):
    """The summaries of the blocks so far."""

    @property
    def kept(self) -> int:
        """How many items it holds."""

    def add(self, summary: S) -> None: ...

    def merged(self) -> S:
        """One summary of all that was added. Asking changes nothing."""

    def copy(self) -> Self: ...

    def contents(self) -> tuple[Sequence[Sequence[S]], S]:
        """For a checkpoint: the summaries of each level, and one more that has the count of all items."""

    def restore(self, levels: Sequence[Sequence[S]], rest: S) -> None:
        """Fill an empty pool with another's `contents`."""


class RunningTotal(Generic[S]):
    """A pool that merges each summary as it comes."""

    def __init__(self, engine: Engine[S, Any]) -> None:
        self._engine = engine
        self._total = engine.empty()

    @property
    def kept(self) -> int:
        return self._total.kept

    def add(self, summary: S) -> None:
        self._total = self._engine.merge([self._total, summary])

    def merged(self) -> S:
        return self._total

    def copy(self) -> Self:
        return copy(self)

    def contents(self) -> tuple[Sequence[Sequence[S]], S]:
        return [], self._total

    def restore(self, levels: Sequence[Sequence[S]], rest: S) -> None:
        self._total = rest


class Verdict(NamedTuple):
    """What the rounds come to. The driver fetches the picks' contents by their keys."""

    result: Result
    keys: Array
    """The picks' keys, in the order of the result."""
    sizes: Array
    """About how many bytes each pick has."""
    evaluation: EvaluationSample
    random_baseline: Batch | None
    totals: Totals | None = None


class Rounds(ABC):
    """Further passes over a stream whose items are shared out among parts.

    In each round, every part that has items does its `work` and gives a report. Between two rounds, one step
    reads all the reports and sends each part a message. After the last, `conclude` reads them instead.
    """

    @property
    @abstractmethod
    def parts(self) -> int: ...

    @abstractmethod
    def route(self, batch: Batch) -> Array:
        """Each item's part."""

    @abstractmethod
    def load(self, items: SpillBuffer) -> Any:
        """A part's items, made ready for `work`. A driver may keep that between rounds, or load it again."""

    @abstractmethod
    def work(self, round: int, part: Any, message: Any, progress: Progress) -> Any:
        """The part's report. Rounds count from 0, and in the first the message is None."""

    def decide(self, round: int, reports: Mapping[int, Any]) -> dict[int, Any]:
        """Each part's message for the next round. `reports` are in the order of their parts."""
        raise NotImplementedError

    @abstractmethod
    def picked_keys(self, report: Any) -> Array:
        """The keys of a part's picks, from its last report."""

    @abstractmethod
    def conclude(self, summary: Any, reports: Mapping[int, Any], parts_at_once: int) -> Verdict:
        """`summary` is the whole stream's. The driver has held up to `parts_at_once` parts in memory."""
