"""Finding every pair of near items, among more vectors than the memory holds.

A proof may take a distance as too short, but never as too long. So each squared distance here is lowered by
the most that rounding can have added to it.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcore.compute.distances import Placed, Space
from streamcore.compute.kernels import Array, loop, sums
from streamcore.compute.threads import one_blas_thread, ordered_map

_TILE = 512
_RUN = 64
_MOST_SLACK = np.float32(5e-4)
"""A pair is measured again in float64 if rounding could cost it more than this share of its distance."""
_UNDERFLOW = np.float32(1e-30)


class Slab(NamedTuple):
    """Consecutive vectors, which are read when they are needed."""

    start: int
    size: int
    read: Callable[[], Array]


class NearPairs(NamedTuple):
    """Pairs of a client, which is to be served, and a candidate that could serve it."""

    clients: Array
    candidates: Array
    distances: Array


class PairSearch:
    """Compares all the clients with all the candidates, a pair of slabs at a time."""

    def __init__(
        self, space: Space, clients: Sequence[Slab], threads: int, done: Callable[[int], None]
    ) -> None:
        """`done` is told how many more pairs have been compared."""
        self._space = space
        self._clients = clients
        self._threads = threads
        self._done = done
        self.count = sum(slab.size for slab in clients)

    def nearest(self, candidates: Sequence[Slab] | None, ceilings: Array, length: int) -> Array:
        """Each client's nearest candidates below its ceiling, nearest first. None stands for the clients.

        An entry is a distance's bits above a candidate's number. Spare entries hold the ceiling. No candidate
        that is missing from a list is nearer than its last entry.
        """
        reach = ceilings.copy()
        heaps = np.empty((self.count, length), np.uint64)
        heaps[:] = (reach.view(np.uint32).astype(np.uint64) << np.uint64(32))[:, None]
        lock = threading.Lock()

        def take(pairs: NearPairs) -> None:
            with lock:
                _push(heaps, reach, *pairs)

        self._compare(candidates, reach, take)
        heaps.sort(axis=1)
        return heaps

    def savings(self, prices: Array, weights: Array) -> Array:
        """For each client as a candidate: how far it would undercut the prices of all the clients."""
        totals = np.zeros(self.count)
        lock = threading.Lock()

        def take(pairs: NearPairs) -> None:
            with lock:
                _add_savings(totals, prices, weights, *pairs)

        self._compare(None, prices, take)
        return totals

    def _compare(
        self, candidates: Sequence[Slab] | None, reach: Array, take: Callable[[NearPairs], None]
    ) -> None:
        """Give `take` every pair that is nearer than its client's reach, and perhaps some more."""

        @lru_cache(self._threads + 2)
        def place(slab: Slab) -> Placed:
            return self._space.place(slab.read())

        def compare(task: tuple[Slab, Slab]) -> int:
            left, right = task
            # One product serves both directions, where the clients are also the candidates.
            mutual = candidates is None and left is not right
            left_reach = reach[left.start :] if mutual else np.zeros(left.size, np.float32)
            found = _near_pairs(self._space, place(left), place(right), left_reach, reach[right.start :])
            for rows, columns, distances in found:
                rows += left.start
                columns += right.start
                take(NearPairs(columns, rows, distances))
                if mutual:
                    take(NearPairs(rows, columns, distances))
            return left.size * right.size

        with one_blas_thread():
            for compared in ordered_map(compare, self._tasks(candidates), self._threads):
                self._done(compared)

    def _tasks(self, candidates: Sequence[Slab] | None) -> Iterator[tuple[Slab, Slab]]:
        if candidates is not None:
            yield from ((left, right) for right in self._clients for left in candidates)
            return
        # In sorted input a slab holds its own neighbours. Finding those first rules out most other pairs.
        yield from ((slab, slab) for slab in self._clients)
        for number, left in enumerate(self._clients):
            yield from ((left, right) for right in self._clients[number + 1 :])


def _near_pairs(
    space: Space, left: Placed, right: Placed, left_reach: Array, right_reach: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """The row, column and distance of each pair within the reach of either. The arrays are used again."""
    # A float32 sum of w products is off by at most w roundings, in any order. Placing the points, their
    # lengths and the few operations that follow take less than 16 more.
    roundings = (left.points.shape[1] + 16) * 2.0**-24
    error = np.float32(roundings / (1 - roundings))
    # Bringing vectors to length 1 is rounded too, which shows only between all but equal directions.
    floor = np.float32(_UNDERFLOW + (2.0**-34 * error**2 if space.cosine else 0))
    most = min(_TILE, len(left.rows)) * min(_TILE, len(right.rows))
    rows, columns = np.empty((2, most), np.int32)
    distances = np.empty(most, np.float32)
    for top in range(0, len(left.rows), _TILE):
        some = left.part(top, top + _TILE)
        for first in range(0, len(right.rows), _TILE):
            others = right.part(first, first + _TILE)
            products = some.points @ others.points.T
            reaches = left_reach[top:], right_reach[first:]
            count = _within_reach(
                products, some.norms, others.norms, error, floor, *reaches, rows, columns, distances
            )
            _measure_close_pairs(space, some, others, error, rows[:count], columns, distances)
            yield rows[:count] + top, columns[:count] + first, distances[:count]


@sums
def _within_reach(
    products: Array,
    left_norms: Array,
    right_norms: Array,
    error: np.float32,
    floor: np.float32,
    left_reach: Array,
    right_reach: Array,
    rows: Array,
    columns: Array,
    distances: Array,
) -> int:
    count = 0
    kept = np.float32(1) - error
    for i in range(len(products)):
        row = products[i]
        norm = left_norms[i]
        own_reach = left_reach[i]
        for j in range(len(row)):
            least = kept * (norm + right_norms[j]) - np.float32(2) * row[j]
            row[j] = max(np.float32(0), least - floor)
        for start in range(0, len(row), _RUN):
            run = row[start : start + _RUN]
            reach = right_reach[start : start + _RUN]
            # Most runs hold nothing near enough, which vector instructions can tell at once.
            any_near = False
            for j in range(len(run)):
                any_near |= run[j] < max(own_reach, reach[j])
            if any_near:
                for j in range(len(run)):
                    rows[count] = i
                    columns[count] = start + j
                    distances[count] = run[j]
                    count += run[j] < max(own_reach, reach[j])
    return count


@sums
def _measure_close_pairs(
    space: Space,
    left: Placed,
    right: Placed,
    error: np.float32,
    rows: Array,
    columns: Array,
    distances: Array,
) -> None:
    """|x|² + |y|² - 2xy cancels where x and y are close for their distance from the origin."""
    for pair in range(len(rows)):
        i = rows[pair]
        j = columns[pair]
        norms = left.norms[i] + right.norms[j]
        if error * norms <= _MOST_SLACK * distances[pair]:
            continue
        x = left.rows[i]
        y = right.rows[j]
        total = 0.0
        if space.cosine:
            for c in range(len(x)):
                difference = (x[c] - space.center[c]) * left.scales[i] - (
                    y[c] - space.center[c]
                ) * right.scales[j]
                total += (difference * space.factors[c]) ** 2
            # The two lengths were rounded too.
            total = max(0.0, np.sqrt(total) - error * 2.0**-26) ** 2
        else:
            for c in range(len(x)):
                total += ((np.float64(x[c]) - np.float64(y[c])) * space.factors[c]) ** 2
        distances[pair] = max(distances[pair], min(1.0, total * (1 - 2.0**-22) - _UNDERFLOW))


@loop
def _push(heaps: Array, reach: Array, clients: Array, candidates: Array, distances: Array) -> None:
    """Each client's heap has its farthest entry on top, and a nearer one takes that entry's place."""
    for pair in range(len(clients)):
        client = clients[pair]
        if distances[pair] >= reach[client]:
            continue
        heap = heaps[client]
        entry = np.uint64(np.float32(distances[pair]).view(np.uint32)) << np.uint64(32)
        entry |= np.uint64(candidates[pair])
        at = 0
        while 2 * at + 1 < len(heap):
            child = 2 * at + 1
            child += heap[min(child + 1, len(heap) - 1)] > heap[child]
            if heap[child] <= entry:
                break
            heap[at] = heap[child]
            at = child
        heap[at] = entry
        reach[client] = np.uint32(heap[0] >> np.uint64(32)).view(np.float32)


@loop
def _add_savings(
    totals: Array, prices: Array, weights: Array, clients: Array, candidates: Array, distances: Array
) -> None:
    for pair in range(len(clients)):
        client = clients[pair]
        saved = np.float64(prices[client]) - np.float64(distances[pair])
        totals[candidates[pair]] += weights[client] * max(0.0, saved)
