"""What a runtime must be able to do with a collection, which is spread over its workers.

Many selections may run side by side, one for each group (a key, as bytes). Every element has an address: its
group and a number. Every step is a function of the set of its inputs, so neither the order of elements nor a
retry can change an answer.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeAlias

import numpy as np

from streamcore.items.batch import Batch
from streamcore.items.columns import Array

Address = tuple[bytes, int]
Addressed = tuple[Address, bytes]
Collection: TypeAlias = Any
Lookup = Callable[[Address], bytes | None]
Step = Callable[..., Iterable[tuple[Address, Any]]]
"""It takes an element's address and value, and a `Lookup` for each side input."""


class Flow(Protocol):
    """A runtime's operations. Names are for its display of the job, and are used once each."""

    def create(self, name: str, elements: list[Addressed]) -> Collection: ...

    def flat_map(
        self, name: str, source: Collection, step: Step, *sides: Collection, gives: type = bytes
    ) -> Collection:
        """What the step makes of each element. `sides` are small, and have one value at an address."""

    def group(self, name: str, *sources: Collection) -> Collection:
        """One element for each address, whose value is all the values that were sent there."""

    def gather(self, name: str, source: Collection, step: Step, *sides: Collection) -> Collection:
        """Like `group` and then `flat_map`, for values that outgrow memory. They reach the step in turn."""

    def only(self, name: str, source: Collection, wanted: Callable[[int], bool]) -> Collection:
        """The elements whose numbers are wanted."""

    def spread(self, name: str, source: Collection) -> Collection:
        """The same few elements, each of which is the start of much work, shared out among the workers."""

    def persist(self, source: Collection) -> Collection:
        """The same elements, which are worked out only once however many steps take them."""


def pieces(batch: Batch, numbers: Array) -> Iterator[tuple[int, Batch]]:
    """The items that share each number."""
    for rows in rows_by_number(numbers):
        yield int(numbers[rows[0]]), batch[rows]


def rows_by_number(numbers: Array) -> list[Array]:
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else []
