"""A worker's options, checked before it connects."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from streamcore.connectors.kafka.reading import Windows
from streamcore.errors import InputError, mention, phrase
from streamcore.options import EXAMPLES, Options
from streamcore.pipelines.capabilities import KAFKA, require_feature, require_options
from streamcore.pipelines.job import Job
from streamcore.pipelines.reference_paths import ReferencePaths
from streamcore.validation import count

_MILLISECONDS = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}


@dataclass(frozen=True)
class WorkerRequest:
    """What a worker was started with."""

    options: Options
    format: str | None
    """Apart from the options, since a message may be in a form that no file is in."""
    references: Mapping[str, Any]
    """The paths given for `initial`, `like` and `unlike`."""
    windows: Windows | None
    metrics: tuple[str, int] | None
    """The host and the port to serve them on."""

    @staticmethod
    def of(format: str | None = None, initial: Any = None, **given: Any) -> "WorkerRequest":
        windows = _windows(*(given.pop(name, None) for name in ("window", "grace", "time_field")))
        metrics = _address(given.pop("metrics_port", None))
        require_options(given, KAFKA)
        if format == "log" and not (given.get("objective") or given.get("embed") or given.get("model")):
            given["objective"] = "events"
        given["initial"] = initial
        given |= {name: _existing_files(name, given.get(name)) for name in ("initial", *EXAMPLES)}
        job = Job.of(format=None if format in ("msgpack", "avro") else format, **given)
        options = job.options
        if not all(isinstance(term.objective, str | None) for term in options.terms):
            require_feature("own objective", KAFKA)  # It is a part of a mix.
        if windows and options.percent is not None and options.n is None:
            problem = phrase(
                "a window's items are not counted before they are compressed, so {k} cannot be a share"
            )
            raise InputError(
                problem, phrase("Pass a number, or {n} for the items that a window usually has.")
            )
        return WorkerRequest(replace(options, format=None), format, job.references, windows, metrics)


def _existing_files(name: str, given: Any) -> ReferencePaths | None:
    if given is None:
        return None
    paths = ReferencePaths.of(given)
    missing = [given] if paths is None else [path for path in paths if not os.path.exists(path)]
    if missing:
        hint = phrase("Name one for {}.", mention(name))
        raise InputError(f"{missing[0]!s:.200}: there is no such file", hint)
    return paths or None


def _windows(window: Any, grace: Any, time_field: Any) -> Windows | None:
    if window is None:
        if grace is not None or time_field is not None:
            raise InputError(
                phrase("{grace} and {time_field} are for windows"), phrase("Pass {window:1h} too.")
            )
        return None
    length = _duration("window", window, 1)
    allowed = min(length, _MILLISECONDS["m"]) if grace is None else _duration("grace", grace, 0)
    return Windows(length, allowed, None if time_field is None else str(time_field))


def _duration(option: str, value: Any, least: int) -> int:
    """In milliseconds, from "1h30m", a number of seconds or a `timedelta`."""
    text = str(value.total_seconds() if hasattr(value, "total_seconds") else value).strip().lower()
    amount = r"(\d{1,9}(?:\.\d+)?)\s*(ms|[dhms]|$)"
    length = round(sum(float(n) * _MILLISECONDS[unit or "s"] for n, unit in re.findall(amount, text)))
    if not re.fullmatch(f"(?:{amount})+", text) or not least <= length <= 3660 * _MILLISECONDS["d"]:
        raise InputError(
            phrase('{} must be a time such as 30s, 15m, 1h or 7d, not "{}"', mention(option), value)
        )
    return length


def window_differences(theirs: Windows | None, ours: Windows | None) -> list[str]:
    if theirs == ours:
        return []
    if theirs is None:
        return [phrase("no {window}")]

    def spell(length: int) -> str:
        return next(f"{length // size}{unit}" for unit, size in _MILLISECONDS.items() if not length % size)

    field = mention("time_field", theirs.field) if theirs.field else phrase("no {time_field}")
    return [mention("window", spell(theirs.length)), mention("grace", spell(theirs.grace)), field]


def _address(metrics_port: Any) -> tuple[str, int] | None:
    if metrics_port is None:
        return None
    host, _, port = str(metrics_port).rpartition(":")
    if (number := count(mention("metrics_port"), port)) >= 2**16:
        raise InputError(phrase("{metrics_port} must be below 65536"))
    return host.strip("[]") or "127.0.0.1", number
