"""Batches and plain values as msgpack. Nothing here can run code on reading, and all is checked.

docs/internals/stored-formats.md describes the extension types.
"""

from typing import Any

import msgpack
import numpy as np

from streamcore.errors import InputError, Phrase
from streamcore.items.batch import OPTIONAL_COLUMNS, Batch
from streamcore.items.columns import BYTE_KINDS, Array, Ragged
from streamcore.roles import Holds

_ARRAY, _OBJECTS, _RAGGED, _TABLE, _BATCH, _TUPLE, _SET, _FROZENSET, _INTEGER, _PHRASE = range(1, 11)
_COLLECTIONS: dict[int, Any] = {_TUPLE: tuple, _SET: set, _FROZENSET: frozenset, _PHRASE: Phrase.of}
_PLAIN: tuple[Any, ...] = (dict, list, str, int, float, bytes)
_ROLE_DTYPES: dict[Holds, type] = {
    Holds.NAME: np.int64,
    Holds.NUMBER: np.float64,
    Holds.CATEGORY: np.uint64,
    Holds.CLASS: np.uint64,
}
MISFITS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError)
"""What Python raises when stored data is not of the form that its reader expects."""


class StoredForm:
    """A class as a map. Each of `keys` is a stored key, or `key=attribute` where the two names differ.

    `inner` gives the forms of the values that are objects themselves, or sequences of such objects.
    A key that ends in "?" is left out where its value is None, so that adding one changes no earlier bytes.
    """

    def __init__(self, make: type, keys: str, **inner: "StoredForm") -> None:
        self._make = make
        self._inner = inner
        self._optional = dict.fromkeys(key[:-1] for key in keys.split() if key.endswith("?"))
        pairs = keys.replace("?", "").split()
        self._attributes = {pair.partition("=")[0]: pair.rpartition("=")[2] for pair in pairs}

    def write(self, value: Any) -> Any:
        if value is None:
            return None
        if not isinstance(value, self._make):
            return [self.write(each) for each in value]
        plain = {key: getattr(value, attribute) for key, attribute in self._attributes.items()}
        plain = {key: held for key, held in plain.items() if held is not None or key not in self._optional}
        return plain | {key: form.write(plain[key]) for key, form in self._inner.items() if key in plain}

    def read(self, stored: Any) -> Any:
        if stored is None:
            return None
        if isinstance(stored, list | tuple):
            return tuple(map(self.read, stored))
        plain = self._optional | stored
        plain |= {key: form.read(plain[key]) for key, form in self._inner.items()}
        return self._make(**{attribute: plain[key] for key, attribute in self._attributes.items()})


ALWAYS_STORED = ("ids", "records", "cost", "group", "score")
"""The columns that have a key in every stored batch, even where they are None."""
STORED_IF_PRESENT = tuple(name for name in OPTIONAL_COLUMNS if name not in ALWAYS_STORED)
"""The columns of all other roles, so that a new role changes no bytes of the batches that lack it."""
_BATCH_FORM = StoredForm(
    Batch, " ".join(["keys", "data", *ALWAYS_STORED, "numbered", *(f"{name}?" for name in STORED_IF_PRESENT)])
)


def pack(value: Any) -> bytes:
    """Equal values give equal bytes, in any process."""
    return bytes(msgpack.packb(value, default=_extension, strict_types=True, unicode_errors="surrogatepass"))


def unpack(data: bytes) -> Any:
    try:
        return _unpack(data)
    except (*MISFITS, OSError, RecursionError, msgpack.UnpackException) as error:
        raise InputError(f"the data is damaged ({str(error) or type(error).__name__!r:.80}).") from error


def _unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_restore, strict_map_key=False, unicode_errors="surrogatepass")


def _extension(value: Any) -> Any:
    """What msgpack stores for a value that is not of one of its own types."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufSU":
        return value.item()
    if found := _column_extension(value) or _python_extension(value):
        code, body = found
        return msgpack.ExtType(code, pack(body))
    for plain in _PLAIN:
        if isinstance(value, plain):
            return plain(value)
    if type(value).__module__.startswith("pyarrow") and hasattr(value, "to_batches"):
        return msgpack.ExtType(_TABLE, _table_bytes(value))
    raise InputError(
        f"an item of type {type(value).__name__} cannot be stored or sent. "
        "Use numbers, strings, bytes, arrays, and lists, tuples, sets or dicts of them."
    )


def _column_extension(value: Any) -> tuple[int, Any] | None:
    """The code and the body for an array, a ragged column or a batch."""
    match value:
        case np.ndarray() if value.dtype.kind in "biuf":
            flat = np.ascontiguousarray(value, value.dtype.newbyteorder("<")).reshape(-1)
            return _ARRAY, [flat.dtype.str, list(value.shape), flat.view(np.uint8).data]
        case np.ndarray():
            return _OBJECTS, value.tolist()
        case Ragged():
            return _RAGGED, [value.kind, value.offsets, value.values, value.weights]
        case Batch():
            return _BATCH, _BATCH_FORM.write(value)
    return None


def _python_extension(value: Any) -> tuple[int, Any] | None:
    """The code and the body for a plain value that msgpack would change or refuse."""
    match value:
        case Phrase():
            return _PHRASE, list(value.parts)
        case tuple():
            return _TUPLE, list(value)
        case set():
            return _SET, sorted(value, key=pack)
        case frozenset():
            return _FROZENSET, sorted(value, key=pack)
        case int() if not -(2**63) <= value < 2**64:
            return _INTEGER, str(int(value))
    return None


def _restore(code: int, data: bytes) -> Any:
    if code == _TABLE:
        return _read_table(data)
    body = _unpack(data)
    if code in _COLLECTIONS:
        return _COLLECTIONS[code](body)
    if code == _INTEGER:
        return int(body)
    if code == _OBJECTS:
        return np.fromiter(body, object, len(body))
    if code == _ARRAY:
        return _read_array(*body)
    if code == _RAGGED:
        return check_ragged(Ragged(*body))
    if code == _BATCH:
        return check_batch(_BATCH_FORM.read(body))
    raise ValueError(f"unknown extension type {code}")


def _read_array(dtype: Any, shape: Any, raw: Any) -> Array:
    if not isinstance(dtype, str) or dtype[:2] not in ("|b", "|i", "|u", "<i", "<u", "<f") or len(dtype) > 4:
        raise ValueError("an array that does not hold numbers")
    return np.frombuffer(raw, dtype).reshape(shape)


def check_ragged(column: Ragged) -> Ragged:
    """Kernels do not check their indices, so offsets from outside are checked here."""
    offsets = column.offsets
    values = column.values
    weights = values if column.weights is None else column.weights
    if column.kind not in (*BYTE_KINDS, "sets", "text", "graph", "sparse", "template", "log"):
        raise ValueError("a column of an unknown kind")
    if offsets.ndim != 1 or values.ndim != 1 or weights.shape != values.shape:
        raise ValueError("a column of the wrong shape")
    if offsets[0] != 0 or offsets[-1] != len(values) or (offsets[1:] < offsets[:-1]).any():
        raise ValueError("offsets out of order")
    return column


def check_batch(batch: Batch) -> Batch:
    def is_array(column: Any, dtype: type) -> bool:
        return isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype == dtype

    def fits(holds: Holds, column: Any) -> bool:
        if isinstance(column, Ragged):
            return holds in (Holds.NAME, Holds.TEXT) and column.kind in BYTE_KINDS
        return holds in _ROLE_DTYPES and is_array(column, _ROLE_DTYPES[holds])

    def is_data(column: Any) -> bool:
        if isinstance(column, Ragged):
            return column.kind not in BYTE_KINDS
        return is_array(column, object) or (isinstance(column, np.ndarray) and column.ndim == 2)

    if not (
        is_array(batch.keys, np.int64)
        and isinstance(batch.data, tuple)
        and all(map(is_data, batch.data))
        and (isinstance(batch.records, np.ndarray | Ragged | None) or hasattr(batch.records, "to_batches"))
        and all(fits(role.holds, column) for role, column in batch.roles.items())
        and all(len(column) == len(batch) for column in (*batch.data, *batch.roles.values()))
        and (batch.records is None or len(batch.records) == len(batch))
    ):
        raise ValueError("a batch whose columns do not fit together")
    return batch


def _table_bytes(table: Any) -> bytes:
    import pyarrow as pa

    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _read_table(data: bytes) -> Any:
    import pyarrow as pa

    try:
        table = pa.ipc.open_stream(data).read_all()
        table.validate(full=True)
    except pa.ArrowException as error:
        raise ValueError(error) from error
    return table
