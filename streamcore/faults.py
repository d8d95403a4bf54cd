"""What the objective and the constraints cannot take, found where the reader can still name the line."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcore.columns import Array, Column, Ragged, kind_of
from streamcore.items import Batch
from streamcore.options import Options


class Fault(NamedTuple):
    rows: Array
    """The positions of the items at fault, in rising order."""
    reason: str
    """A clause without a full stop: "the cost is not above 0"."""
    cure: str = "Fix the record, or pass --on-error skip."


def faults(batch: Batch, options: Options) -> list[Fault]:
    """Every kind of fault in the batch. One item may be in several."""
    return [fault for fault in _candidates(batch, options) if len(fault.rows)]


def rows_where(column: Column, mask: Array) -> Array:
    """The items that hold an entry under `mask`, which has the shape of the column's numbers."""
    if isinstance(column, Ragged):
        return np.unique(np.searchsorted(column.offsets, np.flatnonzero(mask), side="right") - 1)
    return np.flatnonzero(mask.any(axis=1))


def numbers_of(column: Column) -> Array:
    """A dense column itself, or a sparse one's weights."""
    numbers = column.weights if isinstance(column, Ragged) else column
    return np.empty(0) if numbers is None or kind_of(column) == "objects" else numbers


def _candidates(batch: Batch, options: Options) -> Iterator[Fault]:
    for column in batch.data:
        numbers = numbers_of(column)
        if numbers.dtype.kind == "f" and not np.isfinite(numbers).all():
            yield Fault(rows_where(column, ~np.isfinite(numbers)), "a value is missing, NaN or infinite")
    if batch.cost is not None:
        positive = np.isfinite(batch.cost) & (batch.cost > 0)
        yield Fault(np.flatnonzero(~positive), f'the cost in "{options.cost_column}" is not a number above 0')
    if batch.score is not None:
        usable = np.isfinite(batch.score) & (batch.score >= 0)
        yield Fault(np.flatnonzero(~usable), f'the score in "{options.score_column}" is missing or negative')
