"""One result from the picks of all the regions."""

import math
from collections.abc import Sequence

import numpy as np

from streamcore.algorithms.sample import random_baseline
from streamcore.engines.neighbours.steps import RegionPartitioning, RegionResult
from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.results.guarantee import Provenance
from streamcore.results.measures import Measures
from streamcore.results.reporting import result_of
from streamcore.results.result import Result

_AMPLE_PICKS = 100
"""With fewer picks a region, the clusters that are cut by a boundary waste a notable share of them."""


def conclude(
    partitioning: RegionPartitioning, region_results: dict[int, RegionResult], peak_items: int
) -> tuple[Result, dict[int, Array]]:
    """The result, and for each region the places of its picks in it. An empty region has no outline."""
    numbers = sorted(region_results)
    solved = [region_results[number].solved for number in numbers]
    gains, weights = (
        np.concatenate([getattr(each, name) for each in solved]) for name in ("gains", "weights")
    )
    order = np.argsort(-gains, kind="stable")
    gains, weights, own_loss = gains[order], weights[order], math.fsum(each.loss for each in solved)
    loss = own_loss if len(numbers) == 1 else _loss_across_regions(partitioning, region_results, own_loss)
    gains[:1] += own_loss - loss
    # The items of a region with no pick are someone's too.
    total = partitioning.items if partitioning.plan.initial else weights.sum()
    scale = partitioning.geometry.unit / partitioning.items
    measures = Measures(gains * scale, loss * scale, weights / max(1, total))
    named = Batch.concat([region_results[number].named for number in numbers])[order]
    provenance = Provenance(
        partitioning.items, len(numbers), max(each.items for each in region_results.values()), len(order)
    )
    estimated = len(numbers) > 1 or not solved[0].exact
    result = result_of(
        named, measures, provenance, partitioning.plan, (partitioning.trial,), estimated, False, peak_items
    )
    if len(numbers) > 1 and len(order) < _AMPLE_PICKS * len(numbers):
        result.notices.append(
            phrase(
                "to fit the memory, the items were solved in {:,} regions with few picks each. "
                "A larger {memory} may give a clearly lower loss.",
                len(numbers),
            )
        )
    places = np.split(np.argsort(order), np.cumsum([len(each.rows) for each in solved])[:-1])
    return result, dict(zip(numbers, places, strict=True))


def baseline_of(partitioning: RegionPartitioning, region_results: Sequence[RegionResult]) -> Batch | None:
    parts = [region_result.baseline for region_result in region_results if region_result.baseline is not None]
    return random_baseline(parts, partitioning.plan)[: partitioning.baseline_size] if parts else None


def _loss_across_regions(
    partitioning: RegionPartitioning, region_results: dict[int, RegionResult], own_loss: float
) -> float:
    """An item's nearest pick may lie in another region. The trial rows show how much nearer it is."""
    nearest = np.min([region_result.trial for region_result in region_results.values()], axis=0).astype(float)
    if not all(len(region_result.solved.rows) for region_result in region_results.values()):
        return min(own_loss, float(nearest.mean()) * partitioning.items)
    own = sum(
        region_result.trial * (partitioning.trial_regions == number)
        for number, region_result in region_results.items()
    )
    return own_loss * min(1.0, float(nearest.sum() / np.sum(own, dtype=float))) if np.any(own) else own_loss
