"""What the objectives on dense vectors share: `--scale`, fixed once from the first records."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcore.compute.distances import Space
from streamcore.errors import InputError
from streamcore.items.columns import Array
from streamcore.objectives.base import Objective

_SCALING = ("center", "spread")


class VectorObjective(Objective):
    """Distances are taken between (x - center) / spread."""

    wants = "vectors"
    kinds = ("dense",)

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        for name in _SCALING:
            if name in params:
                self.params[name] = _parse_numbers(name, params[name])

    def unresolved(self, scale: str) -> tuple[str, ...]:
        """The parameters that were not given, and that `calibrate` takes from the first records."""
        return tuple(name for name in _SCALING if scale == "standard" and name not in self.params)

    def calibrate(self, head: Array, scale: str) -> None:
        """Fix the `unresolved` parameters."""
        if scale == "standard":
            constant = head.min(axis=0) == head.max(axis=0)
            self.params.setdefault("center", head.mean(axis=0, dtype=float).tolist())
            self.params.setdefault("spread", np.where(constant, 1.0, head.std(axis=0, dtype=float)).tolist())

    def as_seen(self, vectors: Array) -> tuple[Array, list[str]]:
        """The vectors as it measures them, and what was done to them, for the report's picture."""
        center, factors = self.scaling(vectors.shape[1])
        if "spread" in self.params:
            return (vectors - center) * factors, ["scaled"]
        return vectors, []

    def space(self, sample: Array, extent: Array) -> tuple[Space, float]:
        """Where the vectors stand, and the unit of that space, which no squared distance exceeds."""
        center, factors = self.scaling(sample.shape[1])
        cosine = self.params.get("metric") == "cosine"
        with np.errstate(over="ignore"):
            bound = 4.0 if cosine else float(np.sum((np.diff(extent, axis=0) * factors) ** 2))
        if not np.isfinite(bound):
            raise InputError("the vectors are too far apart to square their distances. Scale them down.")
        return Space.around(sample, center, factors / (np.sqrt(bound) or 1), cosine), bound

    def scaling(self, width: int) -> tuple[Array, Array]:
        """The centre, and the factor by which each coordinate is then multiplied."""
        center = self.params.get("center", np.zeros(width))
        spread = self.params.get("spread", np.ones(width))
        if len(center) != width or len(spread) != width:
            raise InputError(f"center and spread need one number for each of the {width} columns.")
        return np.array(center), 1 / np.array(spread)


def _parse_numbers(name: str, given: Any) -> list[float]:
    try:
        numbers = np.array(given.split(",") if isinstance(given, str) else given, float).reshape(-1)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all() or (name == "spread" and (numbers <= 0).any()):
        wanted = "positive numbers" if name == "spread" else "numbers"
        raise InputError(f"{name} must be {wanted}, separated by commas.")
    return list(numbers.tolist())
