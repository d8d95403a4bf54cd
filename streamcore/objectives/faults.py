"""What the objective and the constraints cannot take, found where the reader can still name the line."""

from collections.abc import Iterator

import numpy as np

from streamcore.compute.distances import largest_magnitude
from streamcore.items.batch import Batch
from streamcore.objectives.base import Fault, numbers_of, rows_where
from streamcore.objectives.choice import objectives_for
from streamcore.options import Options
from streamcore.roles import Holds

__all__ = ["Fault", "faults", "general_faults", "numbers_of", "rows_where"]


def faults(batch: Batch, options: Options) -> list[Fault]:
    """Every kind of fault in the batch. One item may be in several."""
    found = list(_number_faults(batch))
    for objective, column in zip(objectives_for(options, batch.data), batch.data, strict=True):
        found += objective.faults(column)
    found += _role_faults(batch, options)
    return [fault for fault in found if len(fault.rows)]


def general_faults(batch: Batch, options: Options) -> list[Fault]:
    """Those that are faults whatever the objective is."""
    return [fault for fault in (*_number_faults(batch), *_role_faults(batch, options)) if len(fault.rows)]


def _number_faults(batch: Batch) -> Iterator[Fault]:
    for column in batch.data:
        numbers = numbers_of(column)
        if numbers.dtype.kind == "f" and not np.isfinite(largest_magnitude(numbers)):
            yield Fault(rows_where(column, ~np.isfinite(numbers)), "a value is missing, NaN or infinite")


def _role_faults(batch: Batch, options: Options) -> Iterator[Fault]:
    for role, values in batch.roles.items():
        if role.holds is Holds.NUMBER:
            numbers = np.asarray(values)
            valid = np.isfinite(numbers)
            if role.accepts:
                valid &= role.accepts(numbers)
            reason = f'the {role.name} in "{options.roles.get(role)}" {role.complaint}'
            yield Fault(np.flatnonzero(~valid), reason)
