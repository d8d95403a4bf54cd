"""A batch in fewer bytes. Its keys, offsets and elements take eight bytes each, and seldom need to."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamcore.items import columns
from streamcore.items.batch import Batch
from streamcore.items.columns import Column, Ragged, offsets_of
from streamcore.items.packing import sound_batch, sound_ragged

_COLUMNS = ("ids", "records", "cost", "group", "score")


def narrowed(batch: Batch) -> dict[str, Any]:
    # Unsigned integers wrap around, so the steps between keys add up again whatever the keys are.
    steps = np.diff(batch.keys.view(np.uint64), prepend=batch.keys[:1].view(np.uint64))
    return {
        "first_key": int(batch.keys[:1].sum()),
        "key_steps": columns.narrowed(steps),
        "numbered": batch.numbered,
        "data": list(map(_narrow_column, batch.data)),
        **{name: _narrow_column(getattr(batch, name)) for name in _COLUMNS},
    }


def widened(stored: dict[str, Any]) -> Batch:
    keys = np.cumsum(stored["key_steps"], dtype=np.uint64).view(np.int64) + np.int64(stored["first_key"])
    batch = Batch(keys, tuple(map(_wide_column, stored["data"])), numbered=bool(stored["numbered"]))
    return sound_batch(replace(batch, **{name: _wide_column(stored[name]) for name in _COLUMNS}))


def _narrow_column(column: Column) -> Any:
    if not isinstance(column, Ragged):
        return column
    lengths, values = columns.narrowed(np.diff(column.offsets)), columns.narrowed(column.values)
    return {"kind": column.kind, "lengths": lengths, "values": values, "weights": column.weights}


def _wide_column(stored: Any) -> Column:
    if not isinstance(stored, dict):
        return stored
    offsets = offsets_of(stored["lengths"].astype(np.int64))
    return sound_ragged(Ragged(stored["kind"], offsets, stored["values"], stored["weights"]))
