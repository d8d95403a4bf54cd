"""The ways to make vectors. A new one is one file with a subclass of `base.Encoder`, and one line here."""

import os
import threading
from functools import lru_cache
from importlib import import_module

from streamcore.connectors.encoders.base import Encoder

# A model belongs to the first of these that recognises it.
ENCODERS = {
    "python": "python.PythonEncoder",
    "fast": "static.fast.FastEncoder",
    "model2vec": "static.model2vec.Model2VecEncoder",
    "onnx": "onnx.OnnxEncoder",
}

_loading = threading.Lock()


def encoder_kind(model: str | None) -> type[Encoder]:
    """The class for a model, as a user names it or as `identify` does. None is the default model."""
    return next(kind for kind in map(_import_class, ENCODERS.values()) if kind.recognises(model))


def load_encoder(identity: str) -> Encoder:
    """A model is loaded once in each process. A forked process does not share its parent's."""
    with _loading:
        return _load(identity, os.getpid())


@lru_cache(2)
def _load(identity: str, process: int) -> Encoder:
    return encoder_kind(identity).load(identity)


def _import_class(path: str) -> type[Encoder]:
    module, _, name = path.rpartition(".")
    kind: type[Encoder] = getattr(import_module(f"{__name__}.{module}"), name)
    return kind
