"""The formats, by name. A new one is one file with a subclass of `base.Format`, and one line here."""

from importlib import import_module

from streamcore.connectors.formats.base import Format
from streamcore.errors import unknown

# Each name is a module of this package, and each value its class. Detection asks them in this order.
FORMATS = {
    "parquet": "Parquet",
    "npy": "Npy",
    "fvecs": "Fvecs",
    "mtx": "Mtx",
    "jsonl": "Jsonl",
    "json": "Json",
    "libsvm": "Libsvm",
    "edges": "Edges",
    "csv": "Csv",
    "sets": "Sets",
    "text": "Text",
}


def format_named(name: str) -> type[Format]:
    if name not in FORMATS:
        raise unknown("format", name, FORMATS)
    found: type[Format] = getattr(import_module(f"{__name__}.{name}"), FORMATS[name])
    return found
