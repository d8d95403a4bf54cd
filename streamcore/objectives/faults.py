"""What the objective and the constraints cannot take, found where the reader can still name the line."""

from collections.abc import Iterator

import numpy as np

from streamcore.compute.distances import largest_magnitude
from streamcore.items.batch import Batch
from streamcore.objectives.base import Fault, numbers_of, rows_where
from streamcore.objectives.choice import objectives_for
from streamcore.options import Options
from streamcore.roles import Holds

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
    for role, values in batch.roles.items():
        if role.holds is Holds.NUMBER:
            numbers = np.asarray(values)
            valid = np.isfinite(numbers)
            if role.accepts:
                valid &= role.accepts(numbers)
            reason = f'the {role.name} in "{options.roles.get(role)}" {role.complaint}'
            yield Fault(np.flatnonzero(~valid), reason)
