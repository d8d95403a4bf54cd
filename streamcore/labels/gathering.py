"""The labelled items of a stream, or a sample of them if they are more than the memory holds."""

from dataclasses import replace

import numpy as np

from streamcore.algorithms.random_subset import RandomSubset
from streamcore.items.batch import Batch
from streamcore.labels.classifier import MOST_CLASSES
from streamcore.plan import Plan

_DRAW = 16
"""The number of this sample among the random subsets. Those of an evaluation are below it."""
_TRAINING_BYTES = 16
"""What training holds for each item and class."""


class LabelledItems:
    """It keeps their keys, data and labels. A sample has every class in it."""

    def __init__(self, plan: Plan, head: Batch, least: int = 1) -> None:
        """`head` tells how large items are. A sample has at least `least` of them, whatever the memory."""
        self._room = plan.memory_share_bytes
        self._least = least
        affordable = self._room // (2 * int(head.bare().sizes().mean()))
        self._sample = RandomSubset(max(least, affordable), plan.options.seed, _DRAW)
        self._firsts: list[Batch] = []
        self.classes = np.empty(0, np.uint64)
        self.count = 0

    @property
    def has_too_many_classes(self) -> bool:
        return len(self.classes) > MOST_CLASSES

    def update(self, batch: Batch) -> None:
        labelled = replace(batch.bare(), label=batch.label)[batch.has_label]
        self.count += len(labelled)
        if not len(labelled) or self.has_too_many_classes:
            return
        self._sample.update(labelled)
        classes, firsts = np.unique(np.asarray(labelled.label), return_index=True)
        is_new = ~np.isin(classes, self.classes)
        if is_new.any():
            self._firsts.append(labelled[firsts[is_new]])
            self.classes = np.union1d(self.classes, classes)

    def items(self) -> Batch:
        """In random order. There must be some."""
        trainable = 2 * self._room // (_TRAINING_BYTES * len(self.classes))
        sample = self._sample.items()[: max(self._least, trainable)]
        firsts = Batch.concat(self._firsts)
        return Batch.concat([sample, firsts[~np.isin(np.asarray(firsts.label), np.asarray(sample.label))]])
