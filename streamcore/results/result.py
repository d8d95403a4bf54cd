"""The answer as users get it."""

from dataclasses import dataclass, field
from typing import Any

from streamcore.options import Options

_ALWAYS = (
    "ids",
    "gains",
    "value",
    "estimated",
    "objective",
    "k",
    "items",
    "blocks",
    "levels",
    "peak_items",
    "guarantee",
)
_WHERE_THEY_APPLY = (
    "loss",
    "weights",
    "radius",
    "radius_bound",
    "reached",
    "upper_bound",
    "cost",
    "skipped",
    "partial",
    "model",
)


@dataclass(frozen=True)
class Result:
    """The picks, best first, and what is known of them. docs/options.md describes each field."""

    ids: list[Any]
    gains: list[float]
    value: float
    estimated: bool
    objective: dict[str, Any]
    k: int | None
    items: int
    blocks: int
    levels: int
    peak_items: int = field(compare=False)
    guarantee: dict[str, Any]
    loss: float | None = None
    weights: list[int] | None = None
    upper_bound: float | None = None
    cost: float | None = None
    skipped: int | None = None
    partial: bool | None = None
    certified: bool = False
    records: list[Any] = field(default_factory=list, repr=False, compare=False)
    notices: list[str] = field(default_factory=list)
    radius: float | None = None
    radius_bound: float | None = None
    reached: float | None = None
    model: str | None = None

    @staticmethod
    def of_nothing(options: Options) -> "Result":
        """For a stream that has had no items, and so has no plan."""
        name = "mix" if options.mix else getattr(options.objective, "name", options.objective)
        guarantee = {"factor": None, "assumes": "there are no items"}
        return Result([], [], 0, False, {"name": name, "params": {}}, options.k, 0, 0, 1, 0, guarantee)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        present = [
            name
            for name in _WHERE_THEY_APPLY
            if getattr(self, name) is not None or (name == "upper_bound" and self.certified)
        ]
        return {name: getattr(self, name) for name in (*_ALWAYS, *present)}
