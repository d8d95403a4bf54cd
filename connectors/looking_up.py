"""The vectors of some of the input's records, for a run whose vectors come from a file of their own."""

from collections import Counter
from collections.abc import Hashable, Iterable

import numpy as np

from streamcore.connectors.python.containers import rows_of
from streamcore.errors import InputError, joined, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged


def look_up(records: Batch, items: Iterable[Batch]) -> Batch:
    """The first of `items` that have the records' ids, or without ids, the records' very contents."""
    wanted, found = Counter(_names(records)), []
    for batch in items:
        rows = []
        for row, name in enumerate(_names(batch)):
            if wanted.get(name):
                wanted[name] -= 1
                rows.append(row)
        found += [batch[np.array(rows)].bare()] if rows else []
    if missing := wanted.total():
        hint = "For new records, make a file of their vectors, as `streamcore embed` does, and name that."
        by_id = phrase("If they are the input's but were edited or converted, pass {id_column}.")
        raise InputError(
            phrase("the input lacks {:,} of its records, so {vectors} has no vector for them", missing),
            joined(" ", [hint, by_id]) if records.ids is None else hint,
        )
    return Batch.concat(found)


def _names(batch: Batch) -> Iterable[Hashable]:
    if batch.ids is not None:
        return map(str, batch.labels())
    if isinstance(batch.records, Ragged):
        return map(bytes.strip, batch.records.to_bytes())
    if batch.records is not None and not isinstance(batch.records, np.ndarray):
        return map(repr, rows_of(batch.records))
    if batch.records is not None and batch.records.dtype == object:
        return map(repr, batch.records)
    return (row.tobytes() for row in batch.vectors)
