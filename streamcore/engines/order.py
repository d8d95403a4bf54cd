"""Noticing that the blocks are plainly not random samples of the stream.

A few items of each block are projected on random directions. If the order is random, their ranks along
each direction are spread evenly over the blocks, which a Kruskal-Wallis test checks.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamcore.errors import phrase
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Column, Ragged

_ITEMS = 32
_DIRECTIONS = 16
_MOST_BLOCKS = 64
_EFFECT = 0.05
"""The share of the ranks' variance that the blocks must explain beyond chance to count as plain."""

NOTICE = phrase(
    "the input does not seem to be in random order. It may be sorted. The guarantee "
    "assumes a random order, so pass {shuffle:True}."
)


@dataclass(frozen=True)
class OrderCheck:
    """A few projected items of each block so far."""

    seen: tuple[Array, ...] = ()
    stride: int = 1
    """Only every so many blocks are looked at, so that the memory stays bounded."""

    def after(self, block: Batch, number: int) -> "OrderCheck":
        if number % self.stride or len(block) < 8:
            return self
        few = block.bare()[np.linspace(0, len(block) - 1, min(_ITEMS, len(block))).astype(np.int64)]
        seen = (*self.seen, np.hstack([_project(column) for column in few.data]))
        return (
            OrderCheck(seen, self.stride)
            if len(seen) <= _MOST_BLOCKS
            else OrderCheck(seen[::2], 2 * self.stride)
        )

    def look_sorted(self) -> bool:
        freedom = len(self.seen) - 1
        if freedom < 1 or not self.seen[0].size:
            return False
        ranks = np.column_stack([_centred_ranks(values) for values in np.vstack(self.seen).T])
        counts = np.array([len(block) for block in self.seen])
        between = (np.add.reduceat(ranks, np.cumsum(counts) - counts) ** 2 / counts[:, None]).sum(axis=0)
        explained = float(np.mean(between / np.maximum((ranks**2).sum(axis=0), 1e-9)))
        # Five standard deviations of χ² (Wilson and Hilferty), as if all the directions were one.
        rare = freedom * (1 - 2 / (9 * freedom) + 5 * math.sqrt(2 / (9 * freedom))) ** 3
        return explained * len(ranks) > max(rare, freedom + _EFFECT * len(ranks))


def _project(column: Column) -> Array:
    if isinstance(column, Ragged):
        # The start of a giant set says enough about it.
        lengths = np.minimum(np.diff(column.offsets), 256)
        rows = np.repeat(np.arange(len(column)), lengths)
        entries = np.arange(len(rows)) + np.repeat(
            column.offsets[:-1] - (np.cumsum(lengths) - lengths), lengths
        )
        steps = _directions(column.values[entries])
        steps *= 1 if column.weights is None else column.weights[entries, None]
        return np.column_stack([np.bincount(rows, step, len(column)) for step in steps.T])
    if column.dtype == object:
        return np.empty((len(column), 0))
    return np.asarray(np.einsum("ij,jk->ik", column, _directions(np.arange(column.shape[1]))))


def _directions(elements: Array) -> Array:
    bits = hashing.seeded(elements, 0, hashing.DIRECTION)[:, None] >> np.arange(
        0, 64, 64 // _DIRECTIONS, dtype=np.uint64
    )
    return (bits & np.uint64(15)) - 7.5


def _centred_ranks(values: Array) -> Array:
    ordered = np.sort(values)
    return (
        np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right") - len(values)
    ) / 2
