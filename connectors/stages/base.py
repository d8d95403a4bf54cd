"""What every stage provides, and the stages that only drop rows."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.objectives.faults import Fault
from streamcore.options import Options

_DROPPED = "dropped: "


class StageOutput(NamedTuple):
    """What a stage makes of a batch."""

    batch: Batch
    """The items that go on, in their order and with their keys. It may still hold those at fault."""
    faults: Sequence[Fault] = ()
    """The items that cannot be used. Here a fault's `rows` are the items' keys."""
    counts: Mapping[str, int] = MappingProxyType({})
    """They are added up over all batches and workers, and come back to `notices`."""


class Stage(ABC):
    """A step between the reader and the engine.

    A stage is made once and may be pickled for workers, which see the batches in any order and some of them
    twice. So what it does with an item must depend on that item alone.
    """

    wants: str | None = None
    """For a stage that makes the objective's data: what readers are to give it. See `ReaderOptions.gives`."""
    chunk_bytes: int | None = None
    """How much input to read at a time, if it needs less than the memory allows."""
    id_column: str | None = None
    """A column of ids that it needs from the reader, even if the user names none."""
    costly = False
    """Whether its output is better kept on disk than made twice."""

    def __init__(self, options: Options) -> None:
        self.options = options

    @classmethod
    def settings(cls, options: Options) -> object:
        """What the options ask of this stage, or None if they leave it out. Equal settings do equal work."""
        return None

    @abstractmethod
    def apply(self, batch: Batch) -> StageOutput:
        """The batch has at least one item, and none that a reader or an earlier stage found at fault."""

    def load(self) -> None:
        """Do any slow start now, such as a download. Workers skip this, so `apply` cannot rely on it."""
        return

    def finish(self, records: int) -> None:
        """One reader has read the whole input, which held this many records."""
        return

    def excuse(self, faults: Sequence[Fault], first_key: int) -> Sequence[Fault]:
        """A reader's faults, less the records that this stage drops whatever they hold."""
        return faults

    def for_references(self) -> "Stage":
        """The stage that does this one's work for records that are not the input's."""
        return self

    def for_counting(self) -> "Stage":
        """A stage with the same drops and counts, for a pass that needs only the size of the items' data."""
        return self

    def notices(self, counts: Counter[str]) -> Iterator[str]:
        """What to tell the user after a run."""
        yield from ()


class Filter(Stage):
    """A stage that drops sound records, each for a reason. A drop is no fault, and never stops a run."""

    @abstractmethod
    def reasons(self, batch: Batch) -> Mapping[str, Array]:
        """For each reason, a mask of the items to drop. An item counts under the first that names it."""

    def apply(self, batch: Batch) -> StageOutput:
        keep = np.ones(len(batch), bool)
        counts = {}
        for reason, mask in self.reasons(batch).items():
            counts[_DROPPED + reason] = int((keep & mask).sum())
            keep &= ~mask
        return StageOutput(batch if keep.all() else batch[keep], counts=counts)


def drops_by_reason(counts: Mapping[str, int]) -> Counter[str]:
    """How many records the filters dropped, among all the stages' counts."""
    drops = {name: count for name, count in counts.items() if name.startswith(_DROPPED) and count}
    return Counter({name.removeprefix(_DROPPED): drops[name] for name in sorted(drops)})
