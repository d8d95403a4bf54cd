"""The linear model of the labels: scikit-learn's logistic regression, on what the objective sees."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamcore.compute.threads import one_blas_thread
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, as_ragged, kind_of
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.plan import Plan

MOST_CLASSES = 2000
"""A column with more values than this holds ids or measurements, and its model would not fit in memory."""
_INVERSE_PENALTY = 10
"""scikit-learn's C. It suits features of length 1, which is what they are scaled to."""
_MOST_ITERATIONS = 200
_SOLVER_BYTES = 256
"""What the solver holds for each coefficient."""
_NUMBERS_AT_ONCE = 2**20


class _VectorFeatures:
    """Vectors as the objective measures them, centred and brought to a mean squared length of 1."""

    def __init__(self, training: Batch, plan: Plan) -> None:
        self._objective = plan.objectives[0]
        some = self._as_seen(training[:: len(training) // 4096 + 1])
        self._centre = some.mean(axis=0, dtype=float).astype(some.dtype)
        self._length = float(np.sqrt(some.var(axis=0, dtype=float).sum())) or 1.0

    def of(self, items: Batch) -> Array:
        centred = self._as_seen(items) - self._centre
        centred /= self._length
        return np.asarray(centred, np.float32)

    def _as_seen(self, items: Batch) -> Array:
        vectors = items.vectors.astype(np.result_type(items.vectors.dtype, np.float32), copy=False)
        if isinstance(self._objective, VectorObjective):
            return self._objective.as_seen(vectors)[0]
        return vectors


class _ElementFeatures:
    """Words or other elements as sparse rows of length 1. Only the commonest count, if memory is short."""

    def __init__(self, training: Batch, most: int) -> None:
        elements, counts = np.unique(as_ragged(training.data[0]).values, return_counts=True)
        self._elements = np.sort(elements[np.argsort(-counts, kind="stable")[:most]])

    def of(self, items: Batch) -> Any:
        from scipy.sparse import csr_matrix
        from sklearn.preprocessing import normalize

        column = as_ragged(items.data[0])
        known = np.isin(column.values, self._elements)
        rows = np.repeat(np.arange(len(items)), np.diff(column.offsets))[known]
        places = np.searchsorted(self._elements, column.values[known])
        amounts = np.ones(len(rows)) if column.weights is None else column.weights[known]
        shape = len(items), max(1, len(self._elements))
        return normalize(csr_matrix((amounts, (rows, places)), shape, np.float32))


class Classifier:
    """It is trained on items that all have a label, by their first column of data."""

    def __init__(self, training: Batch, plan: Plan) -> None:
        assert training.label is not None
        self._classes, targets = np.unique(training.label, return_inverse=True)
        self._features: _VectorFeatures | _ElementFeatures
        if kind_of(training.data[0]) == "dense":
            self._features = _VectorFeatures(training, plan)
            self._width = len(self._classes) + training.vectors.shape[1]
        else:
            most = 2 * plan.memory_share_bytes // (_SOLVER_BYTES * len(self._classes))
            self._features = _ElementFeatures(training, max(256, most))
            self._width = len(self._classes)
        self._model = _fit(self._features.of(training), targets) if len(self._classes) > 1 else None

    @property
    def rows_at_once(self) -> int:
        """How many items to ask about in one call, so that the features and probabilities stay small."""
        return max(1, _NUMBERS_AT_ONCE // self._width)

    def margins(self, items: Batch) -> Array:
        """For each item, the probability of its likeliest class less that of the next."""
        probabilities = self._probabilities(items)
        rows = np.arange(len(items))
        likeliest = probabilities.argmax(axis=1)
        highest = probabilities[rows, likeliest]
        probabilities[rows, likeliest] = 0
        return np.asarray(highest - probabilities.max(axis=1), float)

    def accuracy(self, test: Batch) -> float:
        right = 0
        for some in self._slices(test):
            predicted = self._classes[self._probabilities(some).argmax(axis=1)]
            right += int((predicted == some.label).sum())
        return right / len(test)

    def _slices(self, items: Batch) -> Iterator[Batch]:
        for start in range(0, len(items), self.rows_at_once):
            yield items[start : start + self.rows_at_once]

    def _probabilities(self, items: Batch) -> Array:
        if self._model is None:
            return np.ones((len(items), 1))
        with one_blas_thread():
            return np.asarray(self._model.predict_proba(self._features.of(items)))


def _fit(features: Any, targets: Array) -> Any:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression
    from threadpoolctl import threadpool_limits

    model = LogisticRegression(C=_INVERSE_PENALTY, max_iter=_MOST_ITERATIONS)
    # On one thread the sums round alike everywhere, so the picks do not depend on the number of cores.
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)
        # Early in a campaign most classes have one example, which scikit-learn takes for a mistake.
        warnings.filterwarnings("ignore", "The number of unique classes")
        return model.fit(features, targets)
