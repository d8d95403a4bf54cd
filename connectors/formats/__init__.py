"""The formats, by name. A new one is one file with a subclass of `base.Format`, and one line here."""

from importlib import import_module
from typing import TYPE_CHECKING

from streamcore.errors import mention, unknown

if TYPE_CHECKING:  # The command line lists the names without waiting for numpy.
    from streamcore.connectors.formats.base import Format

# Each value is a class, by its path within this package. Detection asks them in this order.
FORMATS = {
    "parquet": "arrow.parquet.Parquet",
    "npy": "dense.npy.Npy",
    "fvecs": "dense.fvecs.Fvecs",
    "mtx": "sparse.mtx.Mtx",
    "jsonl": "json.lines.Jsonl",
    "json": "json.whole.Json",
    "libsvm": "sparse.libsvm.Libsvm",
    "edges": "sparse.edges.Edges",
    "csv": "csv.format.Csv",
    "sets": "lines.sets.Sets",
    "text": "lines.text.Text",
}


def format_named(name: str) -> "type[Format]":
    if name not in FORMATS:
        raise unknown(mention("format"), name, FORMATS)
    module, _, kind = FORMATS[name].rpartition(".")
    found: type[Format] = getattr(import_module(f"{__name__}.{module}"), kind)
    return found
