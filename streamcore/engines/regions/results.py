"""One result from the picks of all the regions."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from streamcore.algorithms.sample import EvaluationSample, random_baseline
from streamcore.engines.base import Verdict
from streamcore.engines.regions.steps import RegionPartitioning, RegionResult, Survey
from streamcore.items.batch import Batch
from streamcore.items.totals import relative_weights
from streamcore.results.guarantee import Provenance
from streamcore.results.measures import Measures
from streamcore.results.reporting import result_of

_EVALUATED = 2**14


def conclude(
    partitioning: RegionPartitioning, survey: Survey, regions: Mapping[int, RegionResult], at_once: int
) -> Verdict:
    """`regions` are those that have items, in order. Up to `at_once` of them were in memory together."""
    picks = [region.picks for region in regions.values()]
    gains = np.concatenate([each.gains for each in picks])
    order = np.argsort(-gains, kind="stable")
    gains = gains[order]
    weights = np.concatenate([each.weights for each in picks])[order]
    named = Batch.concat([region.named for region in regions.values()])[order]

    own_loss = math.fsum(each.loss for each in picks)
    loss = own_loss if len(regions) == 1 else _loss_across_regions(partitioning, regions, own_loss)
    gains[:1] += math.fsum(each.loss_alone for each in picks) - loss
    # The items of a region with no pick are someone's too.
    total = max(partitioning.items, weights.sum()) if partitioning.plan.initial else weights.sum()
    scale = partitioning.geometry.unit / partitioning.items
    measures = Measures(gains * scale, loss * scale, weights / max(1, total))

    counts = sorted(region.items for region in regions.values())
    provenance = Provenance(partitioning.items, len(regions), counts[-1], len(order))
    estimated = len(regions) > 1 or not picks[0].exact
    peak_items = sum(counts[-at_once:])
    _, rows, own_weights = survey.sample.smallest(_EVALUATED)
    row_weights = None if own_weights is None else relative_weights(own_weights)
    evaluation = EvaluationSample(rows, (partitioning.extent,), row_weights)
    result = result_of(
        named, measures, provenance, partitioning.geometry.plan, evaluation.rows, estimated, False, peak_items
    )
    sizes = np.full(len(named), survey.bytes // survey.items)
    baseline = _baseline(partitioning, regions.values())
    return Verdict(result, named.keys, sizes, evaluation, baseline, survey.totals)


def _baseline(partitioning: RegionPartitioning, regions: Iterable[RegionResult]) -> Batch | None:
    parts = [region.baseline for region in regions if region.baseline is not None]
    return random_baseline(parts, partitioning.plan)[: partitioning.baseline_size] if parts else None


def _loss_across_regions(
    partitioning: RegionPartitioning, regions: Mapping[int, RegionResult], own_loss: float
) -> float:
    """An item's nearest pick may lie in another region. The trial rows show how much nearer it is."""
    nearest = np.min([region.trial for region in regions.values()], axis=0).astype(float)
    if not all(len(region.picks.rows) for region in regions.values()):
        return min(own_loss, float(nearest.mean()) * partitioning.items)
    own = math.fsum(region.own_trial for region in regions.values())
    return own_loss * float(nearest.sum()) / own if own else own_loss
