"""What happens to a bad record, for every reader: the run stops, or the record is left out and counted."""

from collections.abc import Callable, Iterable

import numpy as np

from streamcore.errors import InputError, phrase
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

    def reject_faults(self, faults: Iterable[Fault], where: Callable[[int], str]) -> None:
        """Reject each record that a fault names, once. `where` says where a row came from."""
        found = [fault for fault in faults if len(fault.rows)]
        if not found:
            return
        for fault in found:
            # The fault is the option's and not the records', so skipping would drop every one of them.
            if isinstance(fault, Unscaled):
                raise fault.error(where(int(fault.rows[0])))
        first = min(found, key=lambda fault: fault.rows[0])
        records = len(np.unique(np.concatenate([fault.rows for fault in found])))
        self.reject(first.error(where(int(first.rows[0]))), records)


def among(rows: Array, faults: Iterable[Fault]) -> list[Fault]:
    """Faults that were found in just these rows, by their places in the whole."""
    return [fault._replace(rows=rows[fault.rows]) for fault in faults]
