"""Every option, validated once into one frozen value. docs/options.md says what each one means."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, NamedTuple

from streamcore.errors import InputError, unknown

DEFAULT_MEMORY = 2**30
CHOICES = {
    "format": ("sets", "text", "edges", "csv", "jsonl", "json", "parquet", "npy", "fvecs", "libsvm", "mtx"),
    "on_error": ("stop", "skip"),
    "scale": ("none", "standard"),
    "compress": ("greedy", "threshold", "sample"),
    "finish": ("polish", "greedy", "pseudo-greedy"),
}
_COUNTS = ("n", "block_size", "levels", "workers", "coreset_size", "multiplicity", "per_group")
_COLUMNS = ("id_column", "cost_column", "group_column", "score_column")


class Term(NamedTuple):
    """One objective on one column. `objective` is a name, a `SetFunction`, or None to follow the data."""

    weight: float
    objective: Any
    columns: tuple[str, ...]


@dataclass(frozen=True)
class Options:
    k: int | None = None
    percent: float | None = None
    """k as a share of n, which is how `k="5%"` is kept until n is known."""
    objective: Any = None
    params: Mapping[str, Any] = field(default_factory=dict)

    format: str | None = None
    column: tuple[str, ...] = ()
    exclude_column: tuple[str, ...] = ()
    id_column: str | None = None
    encoding: str | None = None
    on_error: str = "stop"

    scale: str = "none"
    mix: tuple[Term, ...] = ()

    shuffle: bool = False
    seed: int = 0
    n: int | None = None
    block_size: int | None = None
    levels: int = 1
    memory: int | None = None
    workers: int | None = None

    compress: str = "greedy"
    epsilon: float = 0.1
    coreset_size: int | None = None
    multiplicity: int = 1
    finish: str = "polish"

    cost_column: str | None = None
    budget: float | None = None
    group_column: str | None = None
    per_group: int | None = None
    score_column: str | None = None
    score_weight: float = 1.0

    @staticmethod
    def of(**given: Any) -> "Options":
        """Options from keywords as users write them. None means the default."""
        names = [option.name for option in fields(Options)]
        for name in given:
            if name in ("metric", "concave", "cap", "bandwidth", "weights", "probabilistic"):
                raise InputError(f"{name} is a parameter of an objective. Pass params={{'{name}': ...}}.")
            if name not in names:
                raise unknown("option", name, (known for known in names if known != "percent"))
        given = {name: value for name, value in given.items() if value is not None}
        if isinstance(given.get("k"), str) and given["k"].strip().endswith("%"):
            given["percent"] = given.pop("k").strip()[:-1]
        options = Options(**{name: _checked(name, value) for name, value in given.items()})
        options._check_together()
        return options

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        defaults = vars(Options())
        return {name: value for name, value in vars(self).items() if value != defaults[name]}

    @property
    def terms(self) -> tuple[Term, ...]:
        """What a batch's data columns are for, one term each."""
        return self.mix or (Term(1.0, self.objective, self.column),)

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or cores or 1

    @property
    def memory_bytes(self) -> int:
        return self.memory or DEFAULT_MEMORY

    @property
    def read_bytes(self) -> int:
        """How much a reader should take in at a time."""
        return max(2**16, min(2**22, self.memory_bytes // (64 * self.threads)))

    def _check_together(self) -> None:
        for column, limit in (("cost_column", "budget"), ("group_column", "per_group")):
            if (getattr(self, column) is None) != (getattr(self, limit) is None):
                raise InputError(f"{flag(column)} and {flag(limit)} go together. Pass both, or neither.")
        if self.score_column is None and self.score_weight != 1:
            raise InputError("--score-weight weighs a score. Name its column with --score-column.")
        if self.mix and (self.objective is not None or self.column):
            raise InputError(
                "--mix names its own objectives and columns. Leave out --objective and --column."
            )
        constrained = self.budget is not None or self.per_group is not None
        if self.k is None and self.percent is None and not constrained:
            raise InputError("say how much to pick: pass -k, --budget or --per-group.")
        if constrained and (self.compress != "greedy" or self.finish == "pseudo-greedy" or self.coreset_size):
            raise InputError(
                "--compress, --coreset-size and --finish pseudo-greedy are defined for k alone. "
                "Leave them out with --budget or --per-group."
            )
        if self.multiplicity > 1 and not self.shuffle:
            raise InputError(
                "--multiplicity sends each item to several blocks, which a stream read in order cannot do. "
                "Pass --shuffle."
            )


def flag(name: str) -> str:
    return "-k" if name in ("k", "percent") else "--" + name.replace("_", "-")


def number(name: str, value: Any, least: float = 0, *, strict: bool = True) -> float:
    """`value` as a finite float above `least`, or equal to it if not `strict`."""
    try:
        result = float(value) if isinstance(value, str | Real) and not isinstance(value, bool) else math.nan
    except ValueError:
        result = math.nan
    if not math.isfinite(result) or result < least or (strict and result == least):
        raise InputError(
            f"{name} must be a number {'above' if strict else 'of at least'} {least}, not {value}."
        )
    return result


def _integer(name: str, value: Any, least: int) -> int:
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d{1,30}\s*", value):
        value = int(value)
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{flag(name)} must be a whole number of at least {least}, not {value}.")
    if int(value) >= 2**63:
        raise InputError(f"{flag(name)} must be below 2^63, not {value}.")
    return int(value)


def _checked(name: str, value: Any) -> Any:
    if name in CHOICES and value not in CHOICES[name]:
        raise unknown(flag(name), value, CHOICES[name])
    if name == "k" or name in _COUNTS:
        return _integer(name, value, 1)
    if name in _COLUMNS:
        if not isinstance(value, str | Integral):
            raise InputError(
                f"{name} takes a column's name, not its values. Pass the data as a table, such as "
                f"{{'x': vectors, 'c': values}}, with {name}='c'."
            )
        return str(value)
    match name:
        case "seed":
            return _integer(name, value, 0)
        case "shuffle":
            return bool(value)
        case "budget" | "score_weight":
            return number(flag(name), value, strict=name == "budget")
        case "epsilon" | "percent":
            least, most = (0, 100) if name == "percent" else (1e-9, 0.5)
            share = number(flag(name), value, least, strict=not least)
            if share > most:
                raise InputError(
                    f"{flag(name)} must be at most {most}{'%' * (name == 'percent')}, not {value}."
                )
            return share
        case "memory":
            return _size(value)
        case "column" | "exclude_column":
            return tuple(map(str, [value] if isinstance(value, str | Integral) else value))
        case "mix":
            return tuple(map(_term, [value] if isinstance(value, str) else value))
        case "params":
            if not isinstance(value, Mapping):
                raise InputError("params must be a mapping, such as {'concave': 'log1p'}.")
            return dict(value)
    return value


def _size(value: Any) -> int:
    if not isinstance(value, str):
        return math.ceil(number("--memory", value))
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([KMGT]?)(?:I?B)?\s*", value.upper())
    if not match or float(match[1]) == 0:
        raise InputError(f"--memory must be a size such as 512MB or 2GB, not {value}.")
    return math.ceil(float(match[1]) * (1 << 10 * " KMGT".index(match[2] or " ")))


def _term(value: Any) -> Term:
    parts = value.split(":", 2) if isinstance(value, str) else value
    if not isinstance(parts, Sequence) or len(parts) != 3:
        raise InputError(f"--mix takes WEIGHT:OBJECTIVE:COLUMN, such as 0.5:coverage:text, not {value}.")
    return Term(number("a weight of --mix", parts[0]), parts[1], _checked("column", parts[2]))
