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

    def blend(self, other: "Measures", share: float) -> "Measures":
        """The mean of two measures of the same picks. `other` was taken on that share of all the items."""

        def mean(ours: Any, theirs: Any) -> Any:
            return None if ours is None else ours + share * (theirs - ours)

        return Measures(**{name: mean(ours, getattr(other, name)) for name, ours in vars(self).items()})

    def for_result(self, plan: Plan, items: int) -> dict[str, Any]:
        gains = np.maximum(self.gains, 0) if plan.monotone else self.gains
        if all(objective.whole_numbers for objective in plan.objectives) and (gains % 1 == 0).all():
            gains = np.array([int(gain) for gain in gains], object)
        weights = None
        if self.shares is not None and plan.blank.weight is not None:
            weights = [float(f"{weight:.7g}") for weight in self.shares * plan.total_weight(items)]
        elif self.shares is not None:
            # Rounding the running total, and not each weight, keeps their sum.
            totals = np.rint(np.cumsum(self.shares) * items)
            weights = np.diff(totals, prepend=0).astype(int).tolist()
        return {
            "gains": gains.tolist(),
            "value": sum(gains.tolist()),
            "loss": self.loss,
            "radius": self.radius,
            "reached": self.reached,
            "weights": weights,
        }
