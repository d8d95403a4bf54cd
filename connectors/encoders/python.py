"""A caller's own model: any Python object with an `encode` method."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from streamcore.connectors.encoders.base import Encoded, Encoder, distinct_strings
from streamcore.errors import InputError
from streamcore.items.columns import Array, Ragged

_PREFIX = "python:"
_PROBES = ["The river froze in January.", "How do I reset my password?", "def area(r): return pi * r * r"]


class PythonEncoder(Encoder):
    """The object travels with the job's code. Only its identity is stored."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.identity = _identity(type(model).__name__, _marks(model))

    @classmethod
    def recognises(cls, model: str | None) -> bool:
        return model is not None and model.startswith(_PREFIX)

    @classmethod
    def load(cls, identity: str) -> Encoder:
        raise InputError(
            f"this selection was made with a Python object as its model ({identity}), which is not stored",
            "Pass the same one to Selector.from_bytes, as model=.",
        )

    def encode(self, texts: Ragged, threads: int) -> Encoded:
        strings, rows = distinct_strings(texts)
        return Encoded(_vectors(self.model, strings)[rows])


def require_known_version(identity: str | None) -> None:
    """Refuse to merge by a model whose identity says no more than the name of its class."""
    name = str(identity).removeprefix(_PREFIX).rpartition("@")[0]
    if str(identity).partition("?")[0] == _identity(name, None):
        raise InputError(
            f"the model, a {name}, cannot encode streamcore's test texts, so nothing shows that both "
            "selections used the same one",
            "Use one object for both, or name the model in an attribute streamcore_name before you select.",
        )


def _marks(model: Any) -> Any:
    """What sets a model apart in its class: the caller's name for it, or its vectors of a few texts."""
    name = getattr(model, "streamcore_name", None)
    if isinstance(name, str):
        return name
    with suppress(Exception):  # It may know only the caller's own texts.
        vectors = _vectors(model, _PROBES)
        # Where the extremes lie does not change with a machine's rounding.
        return vectors.shape, vectors.argmax(axis=1).tolist(), vectors.argmin(axis=1).tolist()
    return None


def _identity(name: str, marks: Any) -> str:
    version = hashlib.sha256(repr((name, marks)).encode()).hexdigest()[:16]
    return f"{_PREFIX}{name}@{version}"


def _vectors(model: Any, texts: Sequence[str]) -> Array:
    made = model.encode(list(texts))
    vectors: Array = np.empty(0)
    with suppress(TypeError, ValueError):
        vectors = np.asarray(made.detach().cpu() if hasattr(made, "detach") else made, np.float32)
    if vectors.ndim != 2 or len(vectors) != len(texts) or not vectors.shape[1]:
        raise InputError(
            f"the model's encode() was given {len(texts):,} texts, and did not return as many vectors",
            "Make it return an array with a row for each text.",
        )
    return vectors
