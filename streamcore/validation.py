"""Checks that turn what a user wrote into an option's value. Each takes the name to use in its errors."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, NamedTuple

from streamcore.errors import InputError, phrase, unknown

Check = Callable[[str, Any], Any]

_UNITS = {"": 1, "K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}


class Term(NamedTuple):
    """One objective on one column. `objective` is a name, a `SetFunction`, or None to follow the data."""

    weight: float
    objective: Any
    columns: tuple[str, ...]


@dataclass(frozen=True)
class ExamplesName:
    """How the options know some examples. The items themselves are in the job, and then in the plan."""

    name: str = field(compare=False)
    digest: bytes = b""
    """Of the items, once they have been read."""

    def __str__(self) -> str:
        return self.name


class Reference(NamedTuple):
    """Records that must not leak. They are in the options themselves, so that they reach every worker."""

    name: str
    content: bytes
    """Their texts or vectors, packed."""

    def __str__(self) -> str:
        return self.name


def number(name: str, value: Any, least: float = 0, most: float = math.inf, *, strict: bool = True) -> float:
    """`value` as a finite float above `least`, or equal to it if not `strict`."""
    try:
        result = float(value) if isinstance(value, str | Real) and not isinstance(value, bool) else math.nan
    except ValueError:
        result = math.nan
    if not math.isfinite(result) or result < least or (strict and result == least):
        raise _must_be(name, f"a number {'above' if strict else 'of at least'} {least}", value)
    if result > most:
        raise _must_be(name, "at most 100%" if most == 100 else f"at most {most}", value)
    return result


def count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d{1,30}\s*", value):
        value = int(value)
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise _must_be(name, f"a whole number of at least {least}", value)
    if int(value) >= 2**63:
        raise _must_be(name, "below 2^63", value)
    return int(value)


def size(name: str, value: Any) -> int:
    if not isinstance(value, str):
        return math.ceil(number(name, value))
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([KMGT]?)(?:I?B)?\s*", value.upper())
    if not match or float(match[1]) == 0:
        raise _must_be(name, "a size such as 512MB or 2GB", value)
    return math.ceil(float(match[1]) * _UNITS[match[2]])


def choice(choices: Sequence[str], name: str, value: Any) -> Any:
    if value not in choices:
        raise unknown(name, value, choices)
    return value


def column_name(name: str, value: Any) -> str:
    if not isinstance(value, str | Integral):
        hint = "Pass the data as a table, such as {'x': vectors, 'c': values}, and name the column 'c'."
        raise InputError(phrase("{} takes a column's name, not its values", name), hint)
    return str(value)


def column_names(name: str, value: Any) -> tuple[str, ...]:
    return tuple(map(str, [value] if isinstance(value, str | Integral) else value))


def model(name: str, value: Any) -> str:
    """A job takes an object too, and passes on the name that it gives it."""
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    raise _must_be(name, "a repository, a folder, or an object with an encode method", type(value).__name__)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise _must_be(name, "a string", value)
    return value


def mapping(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise _must_be(name, "a mapping, such as {'concave': 'log1p'}", value)
    return dict(value)


def examples(name: str, value: Any) -> ExamplesName:
    if isinstance(value, ExamplesName):
        return value
    return ExamplesName(os.fsdecode(value) if isinstance(value, str | os.PathLike) else "some examples")


def references(name: str, value: Any) -> tuple[Reference, ...]:
    """A job takes paths and items too, and passes on what it has read of them."""
    return tuple(Reference(str(called), bytes(content)) for called, content in value)


def share(name: str, value: Any) -> float:
    """A percentage such as "95%", or a fraction such as 0.95, as a fraction."""
    text = str(value).strip()
    try:
        return number(name, text[:-1], most=100) / 100 if text.endswith("%") else number(name, value, most=1)
    except InputError:
        raise _must_be(name, "a share such as 95% or 0.95", value) from None


def mix_terms(name: str, value: Any) -> tuple[Term, ...]:
    def term(given: Any) -> Term:
        parts = given.split(":", 2) if isinstance(given, str) else given
        if not isinstance(parts, Sequence) or len(parts) != 3:
            raise _must_be(name, "WEIGHT:OBJECTIVE:COLUMN, such as 0.5:coverage:text", given)
        return Term(number(phrase("a weight of {}", name), parts[0]), parts[1], column_names(name, parts[2]))

    return tuple(map(term, [value] if isinstance(value, str) else value))


def _must_be(name: str, what: str, value: Any) -> InputError:
    return InputError(phrase("{} must be {}, not {}", name, what, str(value)))


def named_weights(given: Any) -> tuple[str, dict[str, float]]:
    """A mapping of weights, checked and paired with what to call it. Such a pair is left as it is."""
    if isinstance(given, tuple):
        return given
    if not isinstance(given, Mapping):
        raise InputError("weights must be a file, or a mapping from element to weight.")
    weights = {str(token): number(f'the weight of "{token}"', w, strict=False) for token, w in given.items()}
    return f"a mapping of {len(weights)} elements", weights
