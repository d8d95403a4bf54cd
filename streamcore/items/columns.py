"""The three ways in which a batch holds one value per item, and the verbs that they share.

A `Column` is a numpy array (one number, one vector or one Python object an item) or a `Ragged` (a run of
bytes or of elements an item). `Records` may also be an Arrow table (a row of a user's table an item).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol, Self, TypeAlias, TypeVar, cast, overload

import numpy as np

from streamcore.compute.kernels import Array as Array
from streamcore.compute.kernels import frozen as frozen
from streamcore.errors import InputError
from streamcore.items.copying import copy_runs

Rows: TypeAlias = slice | Array

BYTE_KINDS = ("bytes", "strings")
_OBJECT_BYTES = 256  # A guess, since Python objects have no size that is both cheap and honest.


@dataclass(frozen=True, eq=False)
class Ragged:
    """Item i is values[offsets[i]:offsets[i + 1]]. Offsets run from 0 to len(values).

    | kind | values | weights |
    | bytes | uint8: a record, or an untyped label, which is an integer if it reads as one | None |
    | strings | uint8: a label that is text whatever it reads as | None |
    | sets | uint64 elements; a repeat counts once | None |
    | text | uint64 elements, one a word; repeats are the word's count | None |
    | log | uint64 elements, one for each phrase of a masked line; a repeat counts once | None |
    | template | uint64 tokens of a log record, as `logs/tokens.py` describes | None |
    | graph | uint64 elements: the node itself and its neighbours; a repeat counts once | None, or float64 |
    | sparse | uint64 feature indices; repeats add up | float64 |
    """

    kind: str
    offsets: Array
    values: Array
    weights: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "offsets", frozen(self.offsets, np.int64))
        object.__setattr__(
            self, "values", frozen(self.values, np.uint8 if self.kind in BYTE_KINDS else np.uint64)
        )
        if self.weights is not None:
            object.__setattr__(self, "weights", frozen(self.weights, np.float64))

    @staticmethod
    def of_bytes(strings: Iterable[bytes], kind: str = "bytes") -> "Ragged":
        parts = list(strings)
        lengths = np.fromiter(map(len, parts), np.int64, len(parts))
        return Ragged(kind, offsets_of(lengths), np.frombuffer(b"".join(parts), np.uint8))

    def to_bytes(self) -> list[bytes]:
        return [self.values[start:stop].tobytes() for start, stop in pairwise(self.offsets.tolist())]

    def __len__(self) -> int:
        return len(self.offsets) - 1


class ArrowTable(Protocol):
    """What we use of `pyarrow.Table`. That library is optional, and has no type annotations."""

    @property
    def columns(self) -> list[Any]: ...

    def take(self, rows: Array) -> Self: ...

    def to_pylist(self) -> list[dict[str, Any]]: ...

    def __getitem__(self, rows: slice) -> Self: ...

    def __len__(self) -> int: ...


Column: TypeAlias = Array | Ragged
Records: TypeAlias = Column | ArrowTable
AnyColumn = TypeVar("AnyColumn", bound=Records)


def as_array(column: object) -> Array:
    """A column that the caller knows to be an array, such as the data of an objective on vectors."""
    if not isinstance(column, np.ndarray):
        raise TypeError(f"expected an array, not {type(column).__name__}")
    return column


def as_ragged(column: object) -> Ragged:
    """A column that the caller knows to be `Ragged`, such as the records of a file of lines."""
    if not isinstance(column, Ragged):
        raise TypeError(f"expected a Ragged, not {type(column).__name__}")
    return column


def offsets_of(lengths: Array) -> Array:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def narrowed(numbers: Array) -> Array:
    """64-bit integers in as few bytes as hold them, for a disk or a network. Other arrays are left alone."""
    if numbers.dtype not in (np.int64, np.uint64):
        return numbers
    return numbers.astype(np.min_scalar_type(numbers.view(np.uint64).max(initial=0)), copy=False)


def kind_of(column: Column) -> str:
    """A `Ragged`'s kind, "dense" for a matrix of numbers, or "objects"."""
    if isinstance(column, Ragged):
        return column.kind
    return "objects" if column.dtype == object else "dense"


@overload
def take(column: Array, rows: Rows) -> Array: ...
@overload
def take(column: Ragged, rows: Rows) -> Ragged: ...
@overload
def take(column: ArrowTable, rows: Rows) -> ArrowTable: ...
def take(column: Records, rows: Rows) -> Records:
    """A slice shares the column's memory; an array of positions makes a copy."""
    if isinstance(column, np.ndarray):
        return column[rows] if isinstance(rows, slice) else column.take(rows, axis=0)
    if not isinstance(column, Ragged):
        return column[rows] if isinstance(rows, slice) else column.take(rows)
    if isinstance(rows, slice):
        start, stop, _ = rows.indices(len(column))
        offsets = column.offsets[start : max(start, stop) + 1]
        span = slice(offsets[0], offsets[-1])
        weights = None if column.weights is None else column.weights[span]
        return Ragged(column.kind, offsets - offsets[0], column.values[span], weights)
    starts = column.offsets[rows]
    offsets = offsets_of(column.offsets[1:][rows] - starts)
    weights = None if column.weights is None else gather(column.weights, starts, offsets)
    return Ragged(column.kind, offsets, gather(column.values, starts, offsets), weights)


def gather(source: Array, starts: Array, offsets: Array) -> Array:
    """The runs of `source` that begin at `starts`, laid end to end at `offsets`."""
    out = np.empty(offsets[-1], source.dtype)
    copy_runs(
        frozen(source).view(np.uint8), frozen(starts), frozen(offsets), source.itemsize, out.view(np.uint8)
    )
    return out


def concat(columns: Sequence[AnyColumn]) -> AnyColumn:
    """The columns end to end. They must all be of one form."""
    whole: Records
    if isinstance(columns[0], np.ndarray):
        whole = _concat_arrays([as_array(column) for column in columns])
    elif isinstance(columns[0], Ragged):
        whole = _concat_ragged([as_ragged(column) for column in columns])
    else:
        whole = _concat_tables(columns)
    return cast(AnyColumn, whole)


def _concat_arrays(arrays: Sequence[Array]) -> Array:
    return _as_one_view(arrays) if _are_adjoining(arrays) else np.concatenate(arrays)


def _concat_ragged(columns: Sequence[Ragged]) -> Ragged:
    first = columns[0]
    ends = np.cumsum([len(column.values) for column in columns])
    shifted = [column.offsets[1:] + end for column, end in zip(columns[1:], ends, strict=False)]
    weights = None
    if any(column.weights is not None for column in columns):
        weights = np.concatenate(
            [np.ones(len(c.values)) if c.weights is None else c.weights for c in columns]
        )
    values = np.concatenate([column.values for column in columns])
    return Ragged(first.kind, np.concatenate([first.offsets, *shifted]), values, weights)


def _are_adjoining(matrices: Sequence[Array]) -> bool:
    """Whether they are consecutive rows of one read-only matrix, as the batches of a user's array are."""
    first = matrices[0]
    if first.ndim != 2 or first.base is None or first.flags.writeable:
        return False
    return all(
        each.base is first.base
        and (each.dtype, each.shape[1:], each.flags.c_contiguous) == (first.dtype, first.shape[1:], True)
        for each in matrices
    ) and all(one.ctypes.data + one.nbytes == other.ctypes.data for one, other in pairwise(matrices))


def _as_one_view(matrices: Sequence[Array]) -> Array:
    first = matrices[0]
    shape = (sum(map(len, matrices)), first.shape[1])
    strides = (first.shape[1] * first.itemsize, first.itemsize)
    return np.lib.stride_tricks.as_strided(first, shape, strides, writeable=False)


def sizes(column: Records) -> Array | int:
    """Each item's bytes. They depend on the item alone, so that no plan depends on the batching."""
    if isinstance(column, Ragged):
        width = column.values.itemsize + (0 if column.weights is None else 8)
        return np.asarray(np.diff(column.offsets) * width + 8)
    if isinstance(column, np.ndarray):
        return _OBJECT_BYTES if column.dtype == object else column.itemsize * int(np.prod(column.shape[1:]))
    total = np.zeros(len(column), np.int64)
    for field in column.columns:
        if len(field):
            total += np.concatenate([_arrow_sizes(chunk) for chunk in field.chunks])
    return total


def _arrow_sizes(array: Any) -> Array:
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = array.type
    if pa.types.is_struct(kind):
        return sum(map(_arrow_sizes, array.flatten()), np.zeros(len(array), np.int64))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        ends = offsets_of(pc.list_value_length(array).fill_null(0).to_numpy())
        if pa.types.is_primitive(kind.value_type):
            return np.diff(ends) * max(1, kind.value_type.bit_width // 8)
        return np.diff(offsets_of(_arrow_sizes(array.flatten()))[ends])
    if kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        return np.asarray(pc.binary_length(array).fill_null(0).to_numpy(), np.int64) + 4
    return np.full(len(array), 8, np.int64)


def _concat_tables(tables: Sequence[Records]) -> ArrowTable:
    import pyarrow as pa

    try:
        whole: ArrowTable = pa.concat_tables(tables, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise InputError(f"the tables do not have the same columns: {error}") from error
    return whole
