"""The answer as users get it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

from streamcore.errors import InputError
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
    """The picks, best first, and what is known of them. docs/reference/results.md describes each field."""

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

    def assign(self, data: Any) -> tuple[Any, Any]:
        """Two arrays with an entry for each item of `data`: its nearest pick's id, and the squared distance.

        `data` is the selection's own, or other items like them. If the selection was given `vectors`, pass
        vectors. Over 99 items in 100 get their truly nearest pick. A skipped item gets NaN and -1, or
        None if the ids are not integers.

        >>> import streamcore
        >>> rows = [[0.0], [1.0], [2.0], [10.0]]
        >>> picks, distances = streamcore.select(rows, k=2).assign(rows)
        >>> picks.tolist(), distances.round(3).tolist()
        ([1, 1, 1, 3], [1.0, 0.0, 1.0, 0.0])
        """
        if "_assign" not in vars(self):
            raise InputError(
                "this result cannot assign items",
                "Use one that `select` or a `Selector` gave for vectors or embedded texts.",
            )
        return cast(tuple[Any, Any], vars(self)["_assign"](data))

    def assigning_by(self, assign: Callable[[Any], tuple[Any, Any]]) -> "Result":
        """`assign` holds the picks' vectors and perhaps a model. It is no field, so as to stay unseen."""
        vars(self)["_assign"] = assign
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_assign"}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        present = [
            name
            for name in _WHERE_THEY_APPLY
            if getattr(self, name) is not None or (name == "upper_bound" and self.certified)
        ]
        return {name: getattr(self, name) for name in (*_ALWAYS, *present)}
