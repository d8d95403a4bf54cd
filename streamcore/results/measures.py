"""What a list of picks is worth, in the terms that a result gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcore.algorithms.problem import Problem
from streamcore.items.columns import Array
from streamcore.objectives.abilities import EstimatedOnSample
from streamcore.plan import Plan


@dataclass(frozen=True)
class Measures:
    """The gain of each pick in turn and, where picks stand for other items, the loss."""

    gains: Array
    loss: float | None = None
    shares: Array | None = None
    """The share of the items that each pick is nearest to."""
    radius: float | None = None
    reached: float | None = None
    """With `until`: the picks' value over that of all the items."""

    @staticmethod
    def of(problem: Problem, picks: Array) -> "Measures":
        gains = problem.restart(picks)
        for objective, part in zip(problem.plan.objectives, problem.parts, strict=True):
            if isinstance(objective, EstimatedOnSample):
                loss, shares = objective.loss_and_shares(part)
                return Measures(gains, loss, shares[picks])
        return Measures(gains)

    def towards(self, other: "Measures", share: float) -> "Measures":
        """The mean over the items of both, of which the other's are that share."""
        pairs: Any = zip(vars(self).values(), vars(other).values(), strict=True)
        means: list[Any] = [
            ours if ours is None else ours + share * (theirs - ours) for ours, theirs in pairs
        ]
        return Measures(*means)

    def for_result(self, plan: Plan, items: int) -> dict[str, Any]:
        gains = np.maximum(self.gains, 0) if plan.monotone else self.gains
        if all(objective.whole_numbers for objective in plan.objectives) and (gains % 1 == 0).all():
            gains = np.array([int(gain) for gain in gains], object)
        # Rounding the running total, and not each weight, keeps their sum.
        weights = None if self.shares is None else np.diff(np.rint(np.cumsum(self.shares) * items), prepend=0)
        return {
            "gains": gains.tolist(),
            "value": sum(gains.tolist()),
            "loss": self.loss,
            "radius": self.radius,
            "reached": self.reached,
            "weights": None if weights is None else weights.astype(int).tolist(),
        }
