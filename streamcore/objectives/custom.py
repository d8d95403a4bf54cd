"""A user's own objective: any Python function of a list of items."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from streamcore.errors import InputError
from streamcore.items.columns import Array, Column, as_array
from streamcore.objectives.base import Objective, OracleContext
from streamcore.objectives.oracles import Oracle, losses_by_trial, overlaps_by_trial

_CALL_WORK = 5000  # A call of a Python function, in entries that a kernel could read in the same time.


class SetFunction(Objective):
    """Wraps `function(items) -> float`, which should be submodular; `check_objective` can test that.

    Gains are measured from `function([])`. The function is called from one thread at a time, and an
    exception that it raises reaches the caller unchanged. If it is not `monotone`, the guarantee also
    assumes that it is never negative.

    >>> import streamcore
    >>> letters = streamcore.SetFunction(lambda words: len(set("".join(words))), monotone=True)
    >>> streamcore.select(["aaa", "abc", "de"], k=2, objective=letters).records
    ['abc', 'de']
    """

    name = "custom"
    wants = "objects"
    kinds = ("objects",)
    thread_safe = False  # It would hold the GIL in any case.

    def __init__(self, function: Callable[[list[Any]], float], monotone: bool = True) -> None:
        super().__init__({})
        if not callable(function):
            raise InputError("SetFunction takes a function from a list of items to a number.")
        self.function = function
        self.monotone = bool(monotone)

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        return _FunctionOracle(self.function, as_array(column))


class _FunctionOracle:
    """The oracle, which asks the user's function for every gain."""

    def __init__(self, function: Callable[[list[Any]], float], items: Array) -> None:
        self._function = function
        self._items = items
        self._chosen = np.zeros(len(items), bool)
        self._value = np.array([math.nan])  # f(S), or NaN until it is needed

    def gain(self, item: int) -> float:
        picks = self._items[self._chosen].tolist()
        if math.isnan(self._value[0]):
            self._value[0] = self._call(list(picks))
        return self._call([*picks, self._items[item]]) - float(self._value[0])

    def add(self, item: int) -> None:
        self._chosen[item] = True
        self._value[0] = math.nan

    def remove(self, item: int) -> int:
        self._chosen[item] = False
        self._value[0] = math.nan
        return _CALL_WORK

    def losses(self, picks: Array, scale: float, out: Array) -> int:
        return losses_by_trial(self, picks, scale, out)

    def overlaps(self, item: int, picks: Array, scale: float, out: Array) -> int:
        return overlaps_by_trial(self, item, picks, scale, out)

    def state(self) -> tuple[Array, ...]:
        return self._chosen, self._value

    def _call(self, items: list[Any]) -> float:
        value: Any = self._function(items)
        if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
            raise InputError(
                f"the objective's function returned {value!r:.60} for {items!r:.200}. "
                "It must return a finite number for every list, the empty one included."
            )
        return float(value)
