"""The items that one step gathers, put in the order of their keys on its worker's disk."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain

import numpy as np

from streamcore.connectors.storage.spill import Spill
from streamcore.engines.holding import Buckets
from streamcore.items.batch import Batch


def sort_by_key(samples: Iterable[Batch], size: int, room: int) -> Iterator[Batch]:
    """Each batch is a random sample of items that take `size` bytes in all. It holds about `room` at once."""
    rest = iter(samples)
    first = next(rest)
    count = 1 + size // room
    if count == 1:
        yield _sort(Batch.concat([first, *rest]))
        return
    cuts = np.sort(first.keys)[np.arange(1, count) * len(first) // count]
    with closing(Spill()) as spill:
        buckets = Buckets(spill, count)
        buckets.fill(chain([first], rest), lambda batch: np.searchsorted(cuts, batch.keys), 1)
        for number in range(count):
            yield _sort(buckets.read(number))


def _sort(batch: Batch) -> Batch:
    return batch[np.argsort(batch.keys, kind="stable")]
