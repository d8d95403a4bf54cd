"""What a user would want to be told about an answer."""

import math
from collections.abc import Iterator

import numpy as np

from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Column, as_array
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.plan import Plan
from streamcore.planning.head import HEAD
from streamcore.results.copies import notice_of_copies
from streamcore.results.result import Result

_ILL_SCALED = 25  # A scaled column should have a variance of 1.


def notices(result: Result, plan: Plan, picks: Batch, examples: tuple[Column, ...]) -> Iterator[str]:
    idle = sum(gain <= 0 for gain in result.gains)
    if idle:
        last = "pick adds" if idle == 1 else f"{idle:,} picks add"
        yield f"the last {last} nothing, so you can keep just the first {len(picks) - idle:,}."
    yield from shortfall(result, plan)
    if result.k and len(picks) < min(result.k, result.items) and not plan.monotone and not plan.constrained:
        yield f"there are only {len(picks):,} picks, because no other item raises the value."
    if (scores := plan.scores_of(picks)) is not None:
        yield from _about_scores(result, plan, scores)
    for term, (objective, vectors) in enumerate(zip(plan.objectives, examples, strict=True)):
        if isinstance(objective, VectorObjective) and len(vectors):
            if plan.sampled and not plan.options.clean and not plan.options.mix:
                yield from notice_of_copies(as_array(vectors), result.items)
            spread = objective.params.get("spread")
            names = plan.names[term] if term < len(plan.names) else ()
            if (spread is None and not plan.options.all_columns) or plan.options.scale == "standard":
                yield from _dominant_column(as_array(vectors), names, spread)


def _about_scores(result: Result, plan: Plan, scores: Array) -> Iterator[str]:
    if plan.totals and plan.totals.least_score:
        lowest = plan.totals.least_score
        yield f"some scores are negative, so the value counts each from the lowest, {lowest:g}."
    # The first pick is left out, since for exemplars it gains the constant D.
    scored = plan.options.score_weight * scores[1:].sum()
    if len(scores) > 2 and scored > 0.99 * sum(result.gains[1:]) > 0:
        yield phrase(
            "the scores make up over 99% of the gains, so variety hardly counts. "
            "Pass {score_weight:auto}, or a lower number."
        )


def shortfall(result: Result, plan: Plan) -> Iterator[str]:
    if plan.options.until and result.reached is not None and result.reached < plan.options.until - 1e-9:
        short = math.floor(1000 * result.reached) / 10
        yield phrase(
            "the picks reach only {:g}%, because another limit was hit before {until} was met. "
            "Raise that limit to reach more.",
            short,
        )


def _dominant_column(vectors: Array, names: tuple[str, ...], spread: list[float] | None) -> Iterator[str]:
    width = vectors.shape[1]
    few = vectors[:: vectors.size // 2**17 + 1]
    if width < 2 or len(few) < 16:
        return
    variances = few.var(axis=0, dtype=float) / np.square(spread or 1)
    top = int(variances.argmax())
    if variances[top] > (0.5 if width > 4 else 0.9) * variances.sum():
        name = f'"{names[top]}"' if len(names) == width else top + 1
        share = f"column {name} holds {variances[top] / variances.sum():.0%} of the variance"
        if spread is None:
            hint = phrase("Pass {scale:standard} to give each column an equal say.")
            yield phrase("{}, so it dominates the distances. {}", share, hint)
        elif variances[top] > _ILL_SCALED:
            cause = f"since it varies far less in the first {HEAD:,} records"
            hint = phrase("Pass each column's standard deviation, as {params:spread=A,B,...}")
            yield phrase("{} even after scaling, {}. {}", share, cause, hint)
