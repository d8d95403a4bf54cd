"""What happens to a bad record, for every reader: the run stops, or the record is left out and counted."""

from collections.abc import Callable, Iterable

import numpy as np

from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.objectives.faults import Fault
from streamcore.options import Options


class Unscaled(Fault):
    """Rows that cannot be used until the whole stream has shown the scale of each column."""


class Skipper:
    """It raises at the first bad record, unless the options say to skip them."""

    def __init__(self, options: Options) -> None:
        self.skips = options.on_error == "skip"
        self.count = 0
        self.first: InputError | None = None

    @property
    def first_reason(self) -> str:
        """The first record that was skipped, and why."""
        return phrase("{}: {}", self.first.where, self.first.problem) if self.first else ""

    def reject(self, error: InputError, records: int = 1) -> None:
        if not self.skips:
            raise error
        self.count, self.first = self.count + records, self.first or error

    def drop_invalid(
        self, batch: Batch, faults: Iterable[Fault], where: Callable[[int], str], present: Array | None = None
    ) -> Batch:
        """The items that no fault names. `present` is a mask of the rows that the batch holds, if not all."""
        found = [fault for fault in faults if len(fault.rows)]
        if not found:
            return batch
        for fault in found:
            # The fault is the option's and not the records', so skipping would drop every one of them.
            if isinstance(fault, Unscaled):
                raise fault.error(where(int(fault.rows[0])))
        keep = np.ones(len(batch if present is None else present), bool)
        keep[np.concatenate([fault.rows for fault in found])] = False
        first = min(found, key=lambda fault: fault.rows[0])
        self.reject(first.error(where(int(first.rows[0]))), len(keep) - int(keep.sum()))
        return batch[keep if present is None else keep[present]]


def among(rows: Array, faults: Iterable[Fault]) -> list[Fault]:
    """Faults that were found in just these rows, by their places in the whole."""
    return [fault._replace(rows=rows[fault.rows]) for fault in faults]
