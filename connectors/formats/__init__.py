"""The formats, by name. A new one is one file with a subclass of `base.Format`, and one line here."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from streamcore.errors import mention, unknown

if TYPE_CHECKING:  # The command line lists the names without waiting for numpy.
    from streamcore.connectors.formats.base import Format


class FormatEntry(NamedTuple):
    """Where a format's class is within this package, and how to know its files without importing it."""

    path: str
    extensions: str = ""
    """Where formats share one, the first that `recognises` the head has it, or else the last."""
    magic: bytes = b""
    """A pattern for the start of the decompressed input."""


# Detection asks them in this order.
FORMATS = {
    "parquet": FormatEntry("arrow.parquet.Parquet", ".parquet .pq", b"PAR1"),
    "arrow": FormatEntry(
        "arrow.ipc.ArrowIpc", ".arrow .arrows .feather .ipc", rb"ARROW1\0|\xff{4}.{4}[\x04-\x40]\0\0\0"
    ),
    "xlsx": FormatEntry(
        "excel.xlsx.Xlsx", ".xlsx .xlsm", rb"PK\x03\x04.{26}(\[Content_T|xl/|_rels/|docProps/)"
    ),
    "npz": FormatEntry("dense.npz.Npz", ".npz", rb"PK\x03\x04.{26}[^\0]*\.npy"),
    "safetensors": FormatEntry("dense.safetensors.Safetensors", ".safetensors", rb'.{4}\0{4}{"[^"]*": ?{'),
    "npy": FormatEntry("dense.npy.Npy", ".npy", b"\x93NUMPY"),
    "fvecs": FormatEntry("dense.fvecs.Fvecs", ".fvecs"),
    "mtx": FormatEntry("sparse.mtx.Mtx", ".mtx", b"%%?MatrixMarket|%%matrixmarket"),
    "jsonl": FormatEntry("json.lines.Jsonl", ".jsonl .ndjson .jsonlines .json"),
    "json": FormatEntry("json.whole.Json", ".json"),
    "libsvm": FormatEntry("sparse.libsvm.Libsvm", ".libsvm .svm .svmlight"),
    "word2vec": FormatEntry("csv.word2vec.Word2vec"),
    "edges": FormatEntry("sparse.edges.Edges"),
    "csv": FormatEntry("csv.format.Csv", ".csv .tsv"),
    "sets": FormatEntry("lines.sets.Sets"),
    "log": FormatEntry("lines.log.Log"),
    "text": FormatEntry("lines.text.Text"),
}


def format_named(name: str) -> "type[Format]":
    if name not in FORMATS:
        raise unknown(mention("format"), name, FORMATS)
    module, _, kind = FORMATS[name].path.rpartition(".")
    found: type[Format] = getattr(import_module(f"{__name__}.{module}"), kind)
    found.name = name
    return found
