"""The plan's objective and constraints, set up on some items. Every algorithm works on one of these."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.sample import EvaluationSample
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, frozen
from streamcore.items.fingerprints import fingerprints
from streamcore.objectives.abilities import EstimatedOnSample, HasOwnGreedy
from streamcore.objectives.base import OracleContext
from streamcore.objectives.oracles import Oracle, Scores, Sum, algorithm
from streamcore.plan import Plan

NO_PICKS = frozen(np.empty(0, np.int64))


class Limits(NamedTuple):
    """A budget, and the groups for quotas. Without them, every item costs nothing and is in one group."""

    costs: Array
    budget: float
    groups: Array


class Solution(NamedTuple):
    """Picks, as positions in the order picked, and what they are worth."""

    picks: Array
    value: float
    gains: Array
    """What each pick added to those before it."""


class Problem:
    """The oracle starts out holding the initial items, so every gain is what a pick adds to them."""

    def __init__(
        self,
        items: Batch,
        plan: Plan,
        evaluation: EvaluationSample,
        size: int | None,
        workspace: int,
        surplus: int = 0,
    ) -> None:
        """`items` are in tie order. `size` of them may be picked, and `surplus` more along the way."""
        self.items = items
        self.plan = plan
        self.size = min(size or len(items), len(items))
        known = items.bare() if plan.initial is None else Batch.concat([items.bare(), plan.initial])
        self.length = len(known)
        most = self.size
        if plan.constrained:
            most = max(1, min(most, self._count_affordable()))
        initial_count = len(known) - len(items)
        context = OracleContext(known.keys, most + surplus + initial_count, workspace, plan.options.threads)

        samples = zip(evaluation.rows, evaluation.extents, strict=True)
        self.parts: list[Oracle] = []
        self.sees_all = True
        """Whether every oracle that works on a sample had the memory to use all of it."""
        for objective, column in zip(plan.objectives, known.data, strict=True):
            if isinstance(objective, EstimatedOnSample):
                sample, extent = next(samples)
                part = objective.oracle(
                    column, context._replace(sample=sample, extent=extent, weights=evaluation.weights)
                )
                self.sees_all &= objective.uses_whole_sample(part, len(sample))
            else:
                part = objective.oracle(column, context)
            self.parts.append(part)
        weighted = [(part, term.weight) for part, term in zip(self.parts, plan.options.terms, strict=True)]
        # Only a `Sum` has weights, so a lone objective with a weight is added to scores of 0.
        if items.score is not None or (len(weighted) == 1 and weighted[0][1] != 1):
            scores = np.zeros(len(known))
            if items.score is not None:
                scores[: len(items)] = plan.scores_of(items)
            weighted.append((Scores(frozen(scores)), plan.options.score_weight))
        self.oracle = _sum_oracles(weighted)
        self.extend(np.arange(len(items), len(known)))
        self._start = [array.copy() for array in self.oracle.state()]

    @cached_property
    def candidates(self) -> Array:
        """The items that may be picked: all but those that the user already has."""
        if self.plan.initial is None:
            return np.arange(len(self.items))
        return np.flatnonzero(~np.isin(fingerprints(self.items), self.plan.initial_fingerprints))

    @cached_property
    def limits(self) -> Limits:
        items = self.items
        options = self.plan.options
        costs = np.zeros(len(items)) if items.cost is None else items.cost
        groups = (
            np.zeros(len(items), int)
            if items.group is None
            else np.unique(items.group, return_inverse=True)[1]
        )
        return Limits(frozen(costs), options.spendable, frozen(groups, np.int64))

    def room_after(self, picks: Array) -> Array:
        """How many more picks each of the `limits`' groups may have."""
        used = np.bincount(self.limits.groups[picks], minlength=len(self.quotas))
        return np.asarray(self.quotas - used)

    @cached_property
    def quotas(self) -> Array:
        """The most picks from each of the `limits`' groups."""
        if self.items.group is None or not len(self.items):
            return np.array([len(self.items)])
        return self.plan.quotas_of(np.unique(self.items.group), len(self.items))

    @property
    def fills(self) -> bool:
        """Whether an item that gains nothing is still picked. It is, unless it could harm, or has a price."""
        return self.plan.monotone and self.plan.options.budget is None and not self.plan.covers

    def restart(self, picks: Array = NO_PICKS) -> Array:
        """Make the oracle hold just these picks, and return what each added in turn."""
        for array, start in zip(self.oracle.state(), self._start, strict=True):
            array[...] = start
        return self.extend(picks)

    def extend(self, picks: Array) -> Array:
        gains = np.empty(len(picks))
        if len(picks):
            add_all(self.oracle, frozen(picks, np.int64), gains)
        return gains

    def gains(self, items: Array) -> Array:
        """Each item's gain against what the oracle holds."""
        gains = np.empty(len(items))
        gains_of(self.oracle, frozen(items, np.int64), gains)
        return gains

    def own_greedy(self, among: Array, count: int) -> tuple[Array, Array] | None:
        """Greedy's next picks and their gains, if the objective stands alone and has a quicker way."""
        objective = self.plan.objectives[0]
        stands_alone = self.oracle is self.parts[0] and not self.plan.constrained
        if not isinstance(objective, HasOwnGreedy) or not stands_alone or not count:
            return None
        return objective.own_greedy(self.oracle, among, count)

    def solution(self, picks: Array) -> Solution:
        gains = self.restart(picks)
        return Solution(picks, math.fsum(gains), gains)

    def _count_affordable(self) -> int:
        limits = self.limits
        by_cost = np.searchsorted(np.cumsum(np.sort(limits.costs)), limits.budget * (1 + 1e-9), side="right")
        return int(min(by_cost, np.minimum(np.bincount(limits.groups), self.quotas).sum()))


def best(solutions: list[Solution]) -> Solution:
    """The most valuable, and the earliest of those that differ only by rounding."""
    top = max(solution.value for solution in solutions)
    return next(solution for solution in solutions if solution.value >= top - 1e-12 * abs(top))


def _sum_oracles(weighted: list[tuple[Oracle, float]]) -> Oracle:
    oracle, weight = weighted[0]
    for other, other_weight in weighted[1:]:
        oracle = Sum(oracle, weight, other, other_weight)
        weight = 1.0
    return oracle


@algorithm
def add_all(oracle: Oracle, picks: Array, gains: Array) -> None:
    for i in range(len(picks)):
        gains[i] = oracle.gain(picks[i])
        oracle.add(picks[i])


@algorithm
def gains_of(oracle: Oracle, items: Array, gains: Array) -> None:
    for i in range(len(items)):
        gains[i] = oracle.gain(items[i])
