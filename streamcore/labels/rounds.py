"""One round of labelling: the items that still lack a label, each weighed by how unsure a model is of it.

With the labelled items as the initial ones, `exemplars` then picks items that are typical, uncertain and
unlike those that are done. The idea is published as Uncertainty Herding.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from streamcore.compute.threads import ordered_map
from streamcore.items.batch import Batch, in_batches_of
from streamcore.labels.classifier import Classifier

_LEAST_UNCERTAINTY = 1e-6
"""A model that is sure of everything would otherwise leave no weight at all."""
_MOST_THREADS = 4


def unlabelled(batches: Iterable[Batch]) -> Iterator[Batch]:
    for batch in batches:
        is_done = batch.has_label
        rest = replace(batch, label=None)
        yield rest[~is_done] if is_done.any() else rest


def weigh_by_uncertainty(batches: Iterable[Batch], model: Classifier, threads: int) -> Iterator[Batch]:
    # A product of matrices rounds by their shapes, so the size must not follow the reader's.
    even = in_batches_of(model.rows_at_once, batches)
    return ordered_map(partial(_weigh, model), even, min(_MOST_THREADS, threads))


def _weigh(model: Classifier, batch: Batch) -> Batch:
    uncertainty = (1 - model.margins(batch)) ** 2 + _LEAST_UNCERTAINTY
    return replace(batch, weight=uncertainty if batch.weight is None else uncertainty * batch.weight)
