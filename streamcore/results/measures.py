"""What a list of picks is worth, in the terms that a result gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcore.algorithms.problem import Problem
from streamcore.items.columns import Array
from streamcore.objectives.dense.exemplars import Facilities
from streamcore.plan import Plan


@dataclass(frozen=True)
class Measures:
    gains: Array
    loss: float | None = None
    shares: Array | None = None
    """The share of the items that each pick is nearest to."""

    @staticmethod
    def of(problem: Problem, picks: Array) -> "Measures":
        gains = problem.restart(picks)
        for part in problem.parts:
            if isinstance(part, Facilities):
                return Measures(gains, part.loss(), part.shares()[picks])
        return Measures(gains)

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
            "weights": None if weights is None else weights.astype(int).tolist(),
        }
