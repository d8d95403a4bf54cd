"""Greedy in rounds. Its picks are those of greedy on all the rows at once, ties included.

A round sets a threshold, and gathers the leaders: the rows whose gains reach it. A row's gain can only fall.
So no other row can win while a leader still reaches the threshold, and until then greedy needs only them.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.greedy import greedy_above
from streamcore.algorithms.problem import gains_of
from streamcore.compute.threads import ordered_map
from streamcore.engines.elements.rows import MOST_THREADS, StoredRows
from streamcore.engines.holding import SpillBuffer
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, frozen
from streamcore.results.answer import Progress

WORKSPACE = 64
"""The bytes that a row takes in greedy's heap and lists."""
_SAMPLED = 2**13
_FAR_TOO_MANY = 24
_NARROWING = 8
"""Where so many times more rows contend than fit, one in so many goes to disk, for rounds of their own."""


class Threshold(NamedTuple):
    """A gain, or a gain per cost. Of the rows that just equal it, only those up to a position reach it."""

    worth: float
    earliness: int
    """Minus that position, so that the higher threshold is the greater."""


_NO_THRESHOLD = Threshold(-math.inf, 0)


class GreedyRounds:
    """One run of greedy, within k, the budget and the quotas."""

    def __init__(self, stored: StoredRows, per_cost: bool, progress: Progress, doing: str) -> None:
        self._stored = stored
        self._per_cost = per_cost
        self._plan = stored.plan
        self._show = partial(progress, doing)
        self._fills = self._plan.options.budget is None
        self.picked = stored.start()
        self._bounds = np.full(stored.items, np.inf, np.float32)
        """What each row was last worth, rounded up, or minus infinity once it cannot be picked."""
        self._picks = [np.empty(0, np.int64)]
        self._gains = [np.empty(0)]
        self._count = 0

    def run(self, rows: SpillBuffer) -> tuple[Array, Array]:
        """The picks' positions in the stream, in the order picked, and their gains."""
        self._rounds(rows, _NO_THRESHOLD, 0)
        del self._bounds
        return np.concatenate(self._picks), np.concatenate(self._gains)

    def _rounds(self, rows: SpillBuffer, floor: Threshold, depth: int) -> None:
        """Pick among the rows until none reaches the floor."""
        options = self._plan.options
        sample = self._sample(rows, depth)
        while rows.items and self._count != options.k:
            self._show(
                self._count, None if self._plan.constrained else min(self._plan.picks, self._stored.items)
            )
            threshold = self._threshold(sample, rows, floor)
            leaders = rows.another()
            gather = partial(self._leaders, threshold)
            for batch in ordered_map(gather, rows.batches(), min(MOST_THREADS, options.threads)):
                leaders.add(batch)
            if leaders.bytes > leaders.room and leaders.items > 2:
                self._rounds(leaders, threshold, depth + 1)
            elif leaders.items:
                self._pick(leaders.whole(), threshold)
            if threshold == floor:
                return

    def _sample(self, rows: SpillBuffer, depth: int) -> Batch | None:
        if rows.bytes + WORKSPACE * rows.items <= rows.room:
            return None
        share = max(4 / rows.items, min(_SAMPLED / rows.items, rows.room / 8 / rows.bytes))
        drawn = (
            batch[hashing.seeded(batch.keys, depth, hashing.SAMPLE) / 2.0**64 <= share]
            for batch in rows.batches()
        )
        return Batch.concat(list(drawn))

    def _threshold(self, sample: Batch | None, rows: SpillBuffer, floor: Threshold) -> Threshold:
        """A threshold that as many rows should reach as fit in the memory, judging by the sample."""
        if not sample:
            return floor
        reaching, worths = self._reaching(floor, sample)
        order = np.argsort(-worths, kind="stable")
        sizes = sample.sizes() + WORKSPACE
        running = np.cumsum(sizes[reaching[order]]) * ((rows.bytes + WORKSPACE * rows.items) / sizes.sum())
        room = 0.8 * rows.room
        if not len(running) or running[-1] <= room:
            return floor
        room = running[-1] / _NARROWING if running[-1] > _FAR_TOO_MANY * room else room
        last = order[max(0, np.searchsorted(running, room, side="right") - 1)]
        return Threshold(float(worths[last]), -int(sample.keys[reaching[last]]))

    def _leaders(self, threshold: Threshold, rows: Batch) -> Batch:
        return rows[self._reaching(threshold, rows)[0]]

    def _reaching(self, threshold: Threshold, rows: Batch) -> tuple[Array, Array]:
        """The rows that reach the threshold, and what they are worth."""
        bounds = self._bounds[rows.keys].astype(float)
        limits = self.picked.limits(rows)
        allowed = (bounds > -np.inf) & (limits.costs <= limits.budget) & (self.picked.room[limits.groups] > 0)
        asked = np.flatnonzero(allowed & (bounds >= threshold.worth))
        worths = np.empty(len(asked))
        keys = rows.keys[asked]
        gains_of(self.picked.oracle(rows), frozen(asked), worths)
        worths = np.maximum(worths / limits.costs[asked] if self._per_cost else worths, 0)
        with np.errstate(over="ignore"):
            self._bounds[keys] = np.nextafter(worths.astype(np.float32), np.float32(np.inf))
        reaching = (worths > threshold.worth) | ((worths == threshold.worth) & (-keys >= threshold.earliness))
        reaching &= self._fills | (worths > 0)
        return asked[reaching], worths[reaching]

    def _pick(self, leaders: Batch, threshold: Threshold) -> None:
        picked = self.picked
        k = self._plan.options.k
        limits = picked.limits(leaders)
        last = np.searchsorted(leaders.keys, -threshold.earliness, side="right") - 1
        rows, gains = greedy_above(
            picked.oracle(leaders),
            limits,
            picked.room,
            self._per_cost,
            self._fills,
            np.arange(len(leaders)),
            len(leaders) if k is None else k - self._count,
            (threshold.worth, int(last)),
        )
        picked.money -= math.fsum(limits.costs[rows])
        # Leaders of which greedy takes none seemed to gain something only through rounding.
        self._bounds[leaders.keys[rows] if len(rows) else leaders.keys] = -np.inf
        self._picks.append(leaders.keys[rows])
        self._gains.append(gains.copy())
        self._count += len(rows)
