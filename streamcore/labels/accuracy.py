"""How good a model the picks train, beside random subsets of their size and all the items."""

from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np

from streamcore.items.batch import Batch
from streamcore.labels.classifier import Classifier
from streamcore.plan import Plan

_HELD_OUT = 5
"""Without test items, one labelled item in so many is held out."""
_HALVINGS = 5
"""The curve starts at k over two to this power."""


class AccuracyAt(NamedTuple):
    """The accuracy of the first k picks, and of each random subset of that size."""

    k: int
    picks: float
    random: tuple[float, ...]

    @property
    def random_mean(self) -> float:
        return fmean(self.random)

    @property
    def random_spread(self) -> float:
        """The standard deviation."""
        return stdev(self.random)


class Trial(NamedTuple):
    """Labelled items to train on, the picks among them, and others to test on."""

    picks: Batch
    everything: Batch
    test: Batch
    plan: Plan

    @staticmethod
    def holding_out(picks: Batch, labelled: Batch, plan: Plan) -> "Trial":
        """`labelled` are in random order. No pick is held out, so the picks are judged as they are."""
        others = np.flatnonzero(~np.isin(labelled.keys, picks.keys))
        is_test = np.zeros(len(labelled), bool)
        is_test[others[: len(labelled) // _HELD_OUT]] = True
        return Trial(picks, labelled[~is_test], labelled[is_test], plan)

    def accuracy_of(self, training: Batch) -> float:
        return Classifier(training, self.plan).accuracy(self.test)

    def at(self, k: int, subsets: int) -> AccuracyAt:
        """A random subset is the first k of a fixed order, so the smaller ones lie within the larger."""
        random = np.random.default_rng(self.plan.options.seed)
        orders = (random.permutation(len(self.everything)) for _ in range(subsets))
        by_chance = tuple(self.accuracy_of(self.everything[order[:k]]) for order in orders)
        return AccuracyAt(k, self.accuracy_of(self.picks[:k]), by_chance)

    def curve_sizes(self) -> list[int]:
        k = len(self.picks)
        smaller = (k >> halvings for halvings in range(_HALVINGS, 0, -1))
        return [*(size for size in smaller if size > 1), k]
