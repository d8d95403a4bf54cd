"""The answer as users get it."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, cast

import numpy as np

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
_SHOWN = 10
_WHERE_THEY_APPLY = (
    "loss",
    "weights",
    "radius",
    "radius_bound",
    "reached",
    "upper_bound",
    "loss_bound",
    "cost",
    "skipped",
    "partial",
    "model",
    "patterns",
)


@dataclass(frozen=True, repr=False)
class Result:
    """The picks, best first, and what is known about them. A field that does not apply is None.

    >>> import streamcore
    >>> result = streamcore.select(["red fox", "a quick brown fox", "fox"], k=2)
    >>> result.ids, result.gains, result.value
    ([1, 0], [4, 1], 5)
    >>> result.records
    ['a quick brown fox', 'red fox']

    Attributes:
        ids: The picks, best first: positions from 0, a graph's node labels, or the values of `id_column`.
        records: The picked items themselves, in the same order.
        gains: What each pick adds to those before it.
        value: The objective's value for the picks. With `initial`, it is what they add.
        estimated: Whether the figures come from a sample of the items. `certify=True` measures them on all.
        guarantee: A dict. The expected value is at least its "factor" of the best possible, if what it
            "assumes" is true. For `spread`, the radius is at most "factor" times the smallest possible.
            Where there is no guarantee, "factor" is None and "assumes" says why.
        notices: What you should know about the run, such as which columns were left out.
        loss: For `exemplars`, the mean squared distance from an item to its nearest pick.
        weights: For `exemplars` and for logs, how many items each pick stands for. With
            `weight_column` or `label_column`, it is their total weight.
        patterns: For logs, each pick's pattern: a dict of the fields of a `Pattern`, with its exact count.
        radius: For `spread`, the largest distance from an item to its nearest pick. If `estimated`, it
            was measured only on the items that were kept.
        radius_bound: For `spread`, a distance that the radius over all items cannot exceed.
        reached: With `until`, the picks' value as a share of the value of all items.
        certified: Whether `certify=True` measured the picks on every item.
        upper_bound: With `certify=True`, a value that no k items can beat. `exemplars` has none.
        loss_bound: With `certify=True` and `exemplars`, a loss that no k items can beat. Under a budget or
            quotas, it is for any items that keep to them.
        cost: With `budget`, what the picks cost together.
        objective: A dict with the objective's "name", and the "params" that were used.
        model: With `embed=True`, the model that made the vectors, and its version.
        k: How many picks were asked for. It is None if only another limit was given.
        items: How many items were read, not counting skipped ones.
        skipped: With `on_error="skip"`, how many bad records were left out.
        partial: True if the answer was given before the stream ended.
        blocks: How many blocks the items were cut into. The best of each block are kept as its core-set.
        levels: How many levels of core-sets there were. More than one saves memory.
        peak_items: The most items that were held at once.
    """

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
    weights: list[float] | None = None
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
    loss_bound: float | None = None
    patterns: list[dict[str, Any]] | None = field(default=None, repr=False)

    @staticmethod
    def of_nothing(options: Options) -> "Result":
        """For a stream that has had no items, and so has no plan."""
        name = "mix" if options.mix else getattr(options.objective, "name", options.objective)
        guarantee = {"factor": None, "assumes": "there are no items"}
        return Result(
            ids=[],
            gains=[],
            value=0,
            estimated=False,
            objective={"name": name, "params": {}},
            k=options.k,
            items=0,
            blocks=0,
            levels=1,
            peak_items=0,
            guarantee=guarantee,
        )

    @property
    def subset(self) -> Any:
        """The picks as the kind of object that `select` was given, best first.

        That is a pandas or polars frame, an Arrow table, a data set, an array or a list. For a path, an
        iterator or a `Selector`, it is `records`, or one array if those are vectors.
        """
        if "_subset" in vars(self):
            return vars(self)["_subset"]
        are_vectors = self.records and all(isinstance(record, np.ndarray) for record in self.records)
        return np.array(self.records) if are_vectors else self.records

    def with_subset(self, subset: Any) -> "Result":
        """For internal use. Frames cannot be compared or sent as the fields are, so it is no field."""
        vars(self)["_subset"] = subset
        return self

    def assign(self, data: Any) -> tuple[Any, Any]:
        """Find the nearest pick for each item. It needs a selection of vectors or of embedded texts.

        >>> import streamcore
        >>> rows = [[0.0], [1.0], [2.0], [10.0]]
        >>> picks, distances = streamcore.select(rows, k=2).assign(rows)
        >>> picks.tolist(), distances.round(3).tolist()
        ([1, 1, 1, 3], [1.0, 0.0, 1.0, 0.0])

        The search is approximate: over 99 items in 100 get their truly nearest pick.

        Args:
            data: The selection's own items or others like them, as Python data or a path. They are read
                with the selection's columns, means and scales. If it was given `vectors`, pass vectors.

        Returns:
            Two arrays with an entry for each item, the id of its nearest pick and the squared distance.
            A skipped item gets the distance NaN and the id -1, or None if the ids are not integers.
        """
        if "_assign" not in vars(self):
            raise InputError(
                "this result cannot assign items",
                "Use one that `select` or a `Selector` gave for vectors or embedded texts.",
            )
        return cast(tuple[Any, Any], vars(self)["_assign"](data))

    def assigning_by(self, assign: Callable[[Any], tuple[Any, Any]]) -> "Result":
        """For internal use. `assign` holds the picks' vectors and perhaps a model, so it is no field."""
        vars(self)["_assign"] = assign
        return self

    def __repr__(self) -> str:
        """Long lists are cut short, so that a result of a million picks can be printed."""

        def brief(value: Any) -> str:
            is_long = isinstance(value, list) and len(value) > _SHOWN
            return f"{repr(value[:_SHOWN])[:-1]}, ...]" if is_long else repr(value)

        values = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        shown = (f"{name}={brief(value)}" for name, value in values.items() if value is not None)
        return f"Result({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_assign"}

    def to_dict(self) -> dict[str, Any]:
        """The fields that apply, as `--json` prints them. `records` and `notices` are left out."""
        present = [
            name
            for name in _WHERE_THEY_APPLY
            if getattr(self, name) is not None or (name == "upper_bound" and self.certified)
        ]
        return {name: getattr(self, name) for name in (*_ALWAYS, *present)}
