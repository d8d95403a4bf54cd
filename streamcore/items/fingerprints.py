"""A hash of each item's content, the same in every process."""

import hashlib
from typing import Any

import numpy as np

from streamcore.errors import InputError
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Column, Ragged, kind_of
from streamcore.items.packing import pack

_ITEMS_AT_ONCE = 2**14
"""Hashing takes several copies of the entries, which a whole block has no room for."""


def fingerprints(batch: Batch) -> Array:
    """Items that the objective cannot tell apart get the same uint64. A node is known by its label."""
    if kind_of(batch.data[0]) == "graph":
        return batch.keys.view(np.uint64)
    if len(batch) > _ITEMS_AT_ONCE:
        starts = range(0, len(batch), _ITEMS_AT_ONCE)
        return np.concatenate([fingerprints(batch[start : start + _ITEMS_AT_ONCE]) for start in starts])
    total = np.zeros(len(batch), np.uint64)
    for column in batch.data:
        total = _mix(total + _hash_column(column))
    return total


def digest(batch: Batch) -> bytes:
    """The same for any two batches whose items the objective cannot tell apart, in whatever order."""
    return hashlib.blake2b(np.sort(fingerprints(batch)).tobytes(), digest_size=16).digest()


def _hash_column(column: Column) -> Array:
    if isinstance(column, Ragged):
        # A sum, so that the order in which a set happens to be listed does not count.
        entries = _mix(column.values)
        if column.weights is not None:
            entries = _mix(entries + _float_bits(column.weights))
        running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(entries)])
        return np.diff(running[column.offsets])
    if column.dtype == object:
        return np.fromiter(map(_hash_object, column), np.uint64, len(column))
    places = _mix(np.arange(column.shape[1]))
    step = 2**20 // max(1, column.shape[1]) + 1
    parts = (_float_bits(column[start : start + step]) + places for start in range(0, len(column) or 1, step))
    return np.concatenate([_mix(part.reshape(-1)).reshape(part.shape).sum(axis=1) for part in parts])


def _hash_object(item: Any) -> int:
    try:
        content = pack(item)
    except InputError:
        content = repr(item).encode(errors="replace")
    return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest())


def _float_bits(numbers: Array) -> Array:
    return np.asarray(numbers.astype(float) + 0.0).view(np.uint64)  # Adding 0 makes -0 into 0.


def _mix(values: Array) -> Array:
    return hashing.seeded(values, 0, hashing.CONTENT)
