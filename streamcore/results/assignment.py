"""Who stands for whom: each item's nearest pick, found in another pass over the items."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from streamcore.compute.distances import Space, extent_of
from streamcore.compute.search import NearestIndex
from streamcore.compute.threads import one_blas_thread, ordered_map
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch, in_batches_of
from streamcore.items.columns import Array
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.plan import Plan
from streamcore.results.picks import Picks
from streamcore.results.result import Result


class Assigned(NamedTuple):
    """Some items, with the place of each one's nearest pick in the result, and the squared distance to it."""

    items: Batch
    places: Array
    distances: Array


class AssignmentTally(NamedTuple):
    """What some assigned items add up to."""

    counts: Array
    """How much of them each pick stands for."""
    total: float
    """The sum of their losses."""
    weight: float
    """How much they count for in all."""

    @staticmethod
    def add_up(tallies: Iterable["AssignmentTally"]) -> "AssignmentTally":
        counts: Any = 0
        totals = []
        weights = []
        for tally in tallies:
            counts = counts + tally.counts
            totals.append(tally.total)
            weights.append(tally.weight)
        return AssignmentTally(counts, math.fsum(totals), math.fsum(weights))

    def update_result(self, result: Result) -> Result:
        """The result with the loss and the weights of all that was assigned, if it has such figures."""
        if result.loss is None or not self.weight:
            return result
        loss = self.total / self.weight
        # The value rises by what the loss falls by, and the gains keep their proportions.
        scale = max(0.0, 1 + (result.loss - loss) / result.value) if result.value else 1.0
        gains = [scale * gain for gain in result.gains]
        weights = self.counts.tolist()
        return replace(result, loss=loss, weights=weights, gains=gains, value=sum(gains), estimated=False)


def is_assignable(plan: Plan) -> bool:
    return not plan.options.mix and isinstance(plan.objectives[0], VectorObjective)


def require_assignable(plan: Plan) -> None:
    if not is_assignable(plan):
        problem = phrase(
            "{assign} needs the distances between vectors, and {} has none", plan.describe()["name"]
        )
        raise InputError(
            problem, phrase("Pass {embed:True} for texts, or {objective:exemplars} for numbers.")
        )


class Assignment:
    """It adds up the loss and the weights of the items that it assigns."""

    def __init__(self, picks: Picks, plan: Plan, whole: bool = False) -> None:
        """With `whole`, all the picks are held at once, whatever the memory."""
        require_assignable(plan)
        if not len(picks):
            raise InputError("there are no picks to assign the items to")
        self._picks = picks
        self._plan = plan
        self._counts = np.zeros(len(picks), np.int64 if plan.blank.weight is None else float)
        self._total = 0.0
        self._weight = 0.0
        self._vector_bytes = 4 * max(1, plan.blank.vectors.shape[1])
        self._picks_at_once = (
            len(picks) if whole else max(1024, plan.memory_share_bytes // self._vector_bytes)
        )

    def of(self, batches: Callable[[], Iterable[Batch]]) -> Iterator[Assigned]:
        """`batches` gives the items. If the picks outgrow the memory, it is called for each part of them."""
        initial = None
        if self._plan.initial is not None:
            space, _ = self._space
            initial = NearestIndex(space.place(self._plan.initial.vectors).points)
        best_so_far: list[Assigned] = []
        first = 0
        for picks in in_batches_of(self._picks_at_once, (batch.bare() for batch in self._picks)):
            is_last_part = first + len(picks) >= len(self._picks)
            from_earlier_parts = iter(best_so_far)
            best_so_far = []
            for assigned, to_initial in self._find_nearest(picks, batches(), initial):
                assigned = assigned._replace(places=assigned.places + first)
                earlier = next(from_earlier_parts, None)
                if earlier is not None:
                    assigned = _keep_nearer(earlier, assigned)
                if is_last_part:
                    self._count(assigned, to_initial)
                    yield assigned
                else:
                    best_so_far.append(assigned._replace(items=self._plan.blank))
            first += len(picks)

    @property
    def tally(self) -> AssignmentTally:
        return AssignmentTally(self._counts, self._total, self._weight)

    def update_result(self, result: Result) -> Result:
        return self.tally.update_result(result)

    @cached_property
    def _space(self) -> tuple[Space, float]:
        some = self._picks.head(1024).vectors
        space, unit = VectorObjective.of(self._plan.objectives[0]).space(some, extent_of(some))
        return space, unit or 1.0

    def _find_nearest(
        self, picks: Batch, batches: Iterable[Batch], initial: NearestIndex | None
    ) -> Iterator[tuple[Assigned, Array | None]]:
        space, unit = self._space
        plan = self._plan

        def search(batch: Batch) -> tuple[Assigned, Array | None]:
            plan.blank.bare().require_like(batch.bare())
            points = space.place(batch.vectors).points
            places, distances = index.nearest(points)
            to_initial = None if initial is None else initial.nearest(points)[1] * np.float64(unit)
            names = replace(batch, data=(), records=None)
            return Assigned(names, places, distances * np.float64(unit)), to_initial

        # A trial on each batch says how deeply to search it, so its size must not follow the reader's.
        size = max(2048, min(2**16, plan.memory_share_bytes // (4 * self._vector_bytes)))
        with one_blas_thread():
            index = NearestIndex(space.place(picks.vectors).points)
            plain = (replace(batch, records=None) for batch in batches)
            yield from ordered_map(
                search, in_batches_of(size, plain), min(4, plan.options.threads), plan.options.threads // 4
            )

    def _count(self, assigned: Assigned, to_initial: Array | None) -> None:
        """An item counts for no pick if an initial item is at least as near to it."""
        places = assigned.places
        distances = assigned.distances
        weights = assigned.items.weight
        if weights is None:
            weights = np.ones(len(places), np.int64)
        self._weight += float(weights.sum())
        if to_initial is None:
            np.add.at(self._counts, places, weights)
        else:
            np.add.at(self._counts, places, weights * (distances < to_initial))
            distances = np.minimum(distances, to_initial)
        self._total += float((weights * distances).sum())


def _keep_nearer(earlier: Assigned, later: Assigned) -> Assigned:
    places = np.where(later.distances < earlier.distances, later.places, earlier.places)
    return Assigned(later.items, places, np.minimum(earlier.distances, later.distances))
