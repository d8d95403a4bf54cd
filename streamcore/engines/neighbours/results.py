"""One result from the picks of all the regions."""

import math
from collections.abc import Sequence

import numpy as np

from streamcore.algorithms.sample import random_baseline
from streamcore.engines.neighbours.steps import Atlas, Outline
from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.results.guarantee import Provenance
from streamcore.results.measures import Measures
from streamcore.results.reporting import result_of
from streamcore.results.result import Result

_AMPLE_PICKS = 100
"""With fewer picks a region, the clusters that are cut by a boundary waste a notable share of them."""


def conclude(atlas: Atlas, outlines: dict[int, Outline], peak_items: int) -> tuple[Result, dict[int, Array]]:
    """The result, and for each region the places of its picks in it. An empty region has no outline."""
    numbers = sorted(outlines)
    solved = [outlines[number].solved for number in numbers]
    gains, weights = (
        np.concatenate([getattr(each, name) for each in solved]) for name in ("gains", "weights")
    )
    order = np.argsort(-gains, kind="stable")
    gains, weights, own_loss = gains[order], weights[order], math.fsum(each.loss for each in solved)
    loss = own_loss if len(numbers) == 1 else _loss_across_regions(atlas, outlines, own_loss)
    gains[:1] += own_loss - loss
    # The items of a region with no pick are someone's too.
    total = atlas.items if atlas.plan.initial else weights.sum()
    scale = atlas.frame.unit / atlas.items
    measures = Measures(gains * scale, loss * scale, weights / max(1, total))
    named = Batch.concat([outlines[number].named for number in numbers])[order]
    provenance = Provenance(
        atlas.items, len(numbers), max(each.items for each in outlines.values()), len(order)
    )
    estimated = len(numbers) > 1 or not solved[0].exact
    result = result_of(named, measures, provenance, atlas.plan, (atlas.trial,), estimated, False, peak_items)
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


def baseline_of(atlas: Atlas, outlines: Sequence[Outline]) -> Batch | None:
    parts = [outline.baseline for outline in outlines if outline.baseline is not None]
    return random_baseline(parts, atlas.plan)[: atlas.baseline_size] if parts else None


def _loss_across_regions(atlas: Atlas, outlines: dict[int, Outline], own_loss: float) -> float:
    """An item's nearest pick may lie in another region. The trial rows show how much nearer it is."""
    nearest = np.min([outline.trial for outline in outlines.values()], axis=0).astype(float)
    if not all(len(outline.solved.rows) for outline in outlines.values()):
        return min(own_loss, float(nearest.mean()) * atlas.items)
    own = sum(outline.trial * (atlas.trial_regions == number) for number, outline in outlines.items())
    return own_loss * min(1.0, float(nearest.sum() / np.sum(own, dtype=float))) if np.any(own) else own_loss
