"""What the objective and the constraints cannot take, found where the reader can still name the line."""

from collections.abc import Iterator

import numpy as np

from streamcore.compute.distances import largest_magnitude
from streamcore.items.batch import Batch
from streamcore.objectives.base import Fault, numbers_of, rows_where
from streamcore.objectives.choice import objectives_for
from streamcore.options import Options

__all__ = ["Fault", "faults", "numbers_of", "rows_where"]


def faults(batch: Batch, options: Options) -> list[Fault]:
    """Every kind of fault in the batch. One item may be in several."""
    return [fault for fault in _candidates(batch, options) if len(fault.rows)]


def _candidates(batch: Batch, options: Options) -> Iterator[Fault]:
    for objective, column in zip(objectives_for(options, batch.data), batch.data, strict=True):
        numbers = numbers_of(column)
        if numbers.dtype.kind == "f" and not np.isfinite(largest_magnitude(numbers)):
            yield Fault(rows_where(column, ~np.isfinite(numbers)), "a value is missing, NaN or infinite")
        yield from objective.faults(column)
    if batch.cost is not None:
        positive = np.isfinite(batch.cost) & (batch.cost > 0)
        yield Fault(np.flatnonzero(~positive), f'the cost in "{options.cost_column}" is not a number above 0')
    if batch.score is not None:
        usable = np.isfinite(batch.score) & (batch.score >= 0)
        yield Fault(np.flatnonzero(~usable), f'the score in "{options.score_column}" is missing or negative')
