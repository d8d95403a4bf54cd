"""How an algorithm asks an objective for gains.

An oracle is a NamedTuple of arrays that holds a selection S among some items, known by their positions.
Its methods are plain Python that numba can compile. An `algorithm` is written once against them, and is
compiled for each kind of oracle that it meets, or interpreted if the oracle calls a user's function.
"""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, Protocol, cast

from numba.core.types.containers import BaseNamedTuple
from numba.extending import overload, overload_method, register_jitable

from streamcore.compute.kernels import Function, loop
from streamcore.items.columns import Array

_FASTMATH = {"reassoc", "contract", "nsz", "nnan"}
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": _FASTMATH, "no_cfunc_wrapper": True}


class Oracle(Protocol):
    """The last three of the compiled methods serve polish, and return the work done, in entries read.

    An oracle may also have a method `ceiling`, which the function of that name explains.
    """

    def gain(self, item: int) -> float:
        """f(S + item) - f(S), for an item outside S."""

    def add(self, item: int) -> None: ...

    def remove(self, item: int) -> int: ...

    def losses(self, picks: Array, scale: float, out: Array) -> int:
        """Add scale * (f(S) - f(S - s)) to out[s], for each s in picks."""

    def overlaps(self, item: int, picks: Array, scale: float, out: Array) -> int:
        """Add to out[s], for each s in picks, scale times what item's gain would rise by without s."""

    def state(self) -> tuple[Array, ...]:
        """The arrays that hold S. Copying old contents back into them restores an old S."""


def subroutine(function: Function) -> Function:
    """A part of an oracle or an algorithm: compiled or interpreted along with its caller."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def algorithm(function: Function) -> Function:
    """A kernel whose first argument is an oracle."""
    compiled = loop(function)

    @wraps(function)
    def run(oracle: Oracle, *arguments: Any) -> Any:
        return (compiled if _is_compilable(oracle) else function)(oracle, *arguments)

    return cast(Function, run)


def _is_compilable(oracle: Oracle) -> bool:
    if isinstance(oracle, Sum):
        return _is_compilable(oracle.first) and _is_compilable(oracle.second)
    return isinstance(oracle, tuple)


def _teach_numba(name: str, signature: Callable[..., Any]) -> None:
    @wraps(signature)
    def implementation(self: Any, *_: Any) -> Any:
        return getattr(self.instance_class, name, None)

    options = _OPTIONS | {"forceinline": name == "gain"}
    overload_method(BaseNamedTuple, name, jit_options=options, strict=False)(implementation)


for _name in ("gain", "add", "remove", "losses", "overlaps"):
    _teach_numba(_name, getattr(Oracle, _name))


def ceiling(oracle: Any, item: int) -> float:
    """A number that the item's gain does not exceed. An oracle whose gain is slow may offer a quick one."""
    return float(oracle.ceiling(item)) if hasattr(oracle, "ceiling") else math.inf


@overload(ceiling, jit_options=_OPTIONS | {"forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
def _compiled_ceiling(self: Any, item: Any) -> Any:
    return getattr(self.instance_class, "ceiling", lambda self, item: math.inf)


@subroutine
def losses_by_trial(oracle: Oracle, picks: Array, scale: float, out: Array) -> int:
    """`losses` for an oracle that knows no shorter way."""
    work = 0
    for pick in picks:
        work += 3 * oracle.remove(pick)
        out[pick] += scale * oracle.gain(pick)
        oracle.add(pick)
    return work


@subroutine
def overlaps_by_trial(oracle: Oracle, item: int, picks: Array, scale: float, out: Array) -> int:
    """`overlaps` for an oracle that knows no shorter way."""
    work = 0
    gain = oracle.gain(item)
    for pick in picks:
        work += 3 * oracle.remove(pick)
        out[pick] += scale * (oracle.gain(item) - gain)
        oracle.add(pick)
    return work


class Sum(NamedTuple):
    """A weighted sum of two oracles. Sums nest, and so make any mix."""

    first: Oracle
    first_weight: float
    second: Oracle
    second_weight: float

    def gain(self, item: int) -> float:
        return self.first_weight * self.first.gain(item) + self.second_weight * self.second.gain(item)

    def add(self, item: int) -> None:
        self.first.add(item)
        self.second.add(item)

    def remove(self, item: int) -> int:
        return self.first.remove(item) + self.second.remove(item)

    def losses(self, picks: Array, scale: float, out: Array) -> int:
        work = self.first.losses(picks, scale * self.first_weight, out)
        return work + self.second.losses(picks, scale * self.second_weight, out)

    def overlaps(self, item: int, picks: Array, scale: float, out: Array) -> int:
        work = self.first.overlaps(item, picks, scale * self.first_weight, out)
        return work + self.second.overlaps(item, picks, scale * self.second_weight, out)

    def state(self) -> tuple[Array, ...]:
        return self.first.state() + self.second.state()


class Scores(NamedTuple):
    """The sum of the picks' own scores."""

    scores: Array

    def gain(self, item: int) -> float:
        return float(self.scores[item])

    def add(self, item: int) -> None:
        pass

    def remove(self, item: int) -> int:
        return 1

    def losses(self, picks: Array, scale: float, out: Array) -> int:
        return losses_by_trial(self, picks, scale, out)

    def overlaps(self, item: int, picks: Array, scale: float, out: Array) -> int:
        return 0

    def state(self) -> tuple[Array, ...]:
        return ()
