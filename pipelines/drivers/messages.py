"""What an engine's rounds send between workers, as msgpack. Only the same release can read it."""

from dataclasses import fields, is_dataclass
from typing import Any

from streamcore.engines.base import AnyEngine
from streamcore.items.packing import pack, unpack
from streamcore.plan import Plan

_TYPE = "__type__"


def encode(value: Any, engine: AnyEngine) -> bytes:
    """The value may hold the engine's `round_types`, its plan, and whatever `pack` takes."""
    return pack(_to_plain(value, engine))


def decode(data: bytes, engine: AnyEngine) -> Any:
    return _from_plain(unpack(data), engine)


def describe_types(engine: AnyEngine) -> list[list[str]]:
    """The names of the engine's `round_types` and of their fields, on which the bytes depend."""
    return [[kind.__name__, *_field_names(kind)] for kind in engine.round_types]


def _field_names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)] if is_dataclass(kind) else list(kind._fields)


def _to_plain(value: Any, engine: AnyEngine) -> Any:
    if isinstance(value, Plan):
        return {_TYPE: None}  # Every worker has the plan already.
    if type(value) in engine.round_types:
        plain = {name: _to_plain(getattr(value, name), engine) for name in _field_names(type(value))}
        return plain | {_TYPE: engine.round_types.index(type(value))}
    if hasattr(value, "_fields"):
        raise TypeError(f"{type(value).__name__} is missing from the round_types of {type(engine).__name__}")
    if isinstance(value, list | tuple):
        return type(value)(_to_plain(each, engine) for each in value)
    if isinstance(value, dict):
        return {key: _to_plain(each, engine) for key, each in value.items()}
    return value


def _from_plain(plain: Any, engine: AnyEngine) -> Any:
    if isinstance(plain, list | tuple):
        return type(plain)(_from_plain(each, engine) for each in plain)
    if not isinstance(plain, dict):
        return plain
    values = {key: _from_plain(each, engine) for key, each in plain.items()}
    if _TYPE not in values:
        return values
    number = values.pop(_TYPE)
    return engine.plan if number is None else engine.round_types[number](**values)
