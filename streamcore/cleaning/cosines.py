"""Vectors that point almost the same way, found by comparing each only with those in its cells.

A vector belongs to the cells of its few nearest centres, so two near vectors on either side of a wall still
meet. Whatever decides an answer is computed in whole numbers, since BLAS rounds differently for each shape of
matrix and each processor.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.items.columns import Array, frozen

_CODE_LENGTH = 32767
COARSE_LENGTH = 4000
"""The products of two vectors of this length stay below 2²⁴, where float32 adds whole numbers exactly."""
_CODE_ERROR = 6e-5
"""Five standard deviations of what rounding to codes does to a cosine near 0. Near 1 it does less."""
_BLAS_ERROR = 1e-4
_CELL_ROWS, _ONE_CELL_ROWS, _HELD_NUMBERS = 1000, 2**14, 2**24
_BLOCK_ROWS, _TILE_ENTRIES, _ROUNDS = 256, 2**21, 4
_PARTNERS, _MOST_DROPPED_HELD = 4, 1024


def to_codes(vectors: Array) -> Array:
    """Each vector's direction, as 16-bit numbers. A vector of zeros stays so."""
    codes = np.empty(vectors.shape, np.int16)
    plain = vectors if vectors.dtype == np.float32 else vectors.astype(float, copy=False)
    _scale(frozen(plain), _CODE_LENGTH, codes)
    return codes


def to_coarse(vectors: Array) -> Array:
    """Each vector's direction, as float32 whose products are exact."""
    return _rounded(vectors, COARSE_LENGTH).astype(np.float32)


def cosines(left: Array, right: Array) -> Array:
    """The cosine of each row of codes with the same row of others."""
    out = np.empty(len(left))
    _cosines(frozen(left), frozen(right), out)
    return out


def least_cosine(threshold: float) -> float:
    """What a cosine of codes must reach, so that the cosine of the vectors reaches the threshold."""
    return min(threshold + _CODE_ERROR * math.sqrt(1 - threshold**2), 1 - 1e-7)


def most_held(width: int) -> int:
    """How many vectors of one cell are held at once."""
    return max(4 * _CELL_ROWS, _HELD_NUMBERS // width)


class CosineCells(NamedTuple):
    """Centres of k-means. Directions are taken from the data's mean, which is often far from zero."""

    mean: Array
    centres: Array

    @staticmethod
    def learn(sample: Array, records: int, threshold: float) -> "CosineCells":
        """For so many records in all. The sample's codes must be in an order that is as good as random."""
        width = sample.shape[1]
        mean = sample.sum(axis=0, dtype=np.int64) // len(sample)
        mean = mean.astype(np.int32)
        if records <= min(_ONE_CELL_ROWS, most_held(width)):
            return CosineCells(mean, np.zeros((1, width), np.float32))
        places = records * cells_for_each(threshold)
        # Beyond the root, finding a vector's cells would cost more than smaller cells save.
        count = math.ceil(min(places / _CELL_ROWS, 1.2 * math.sqrt(places), len(sample) / 2))
        points = _rounded(sample[: 32 * count] - mean, COARSE_LENGTH)
        centres = points[:count].astype(np.float32)
        for _ in range(_ROUNDS):
            labels = _nearest_centres(points, centres, 1)[:, 0]
            order = np.argsort(labels, kind="stable")
            starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
            centres = to_coarse(np.add.reduceat(points[order], starts, dtype=np.int32))
        return CosineCells(mean, centres)

    def nearest(self, codes: Array, threshold: float) -> Array:
        """A row of cells for each vector, the nearest first."""
        count = min(len(self.centres), cells_for_each(threshold))
        return _nearest_centres(_rounded(codes - self.mean, COARSE_LENGTH), self.centres, count)


def cells_for_each(threshold: float) -> int:
    """The lower the threshold, the more walls may stand between two near-copies."""
    return min(16, max(3, round(14 * math.sqrt(2 - 2 * threshold))))


class HeldVectors(NamedTuple):
    """The vectors of a cell that later ones are compared with."""

    keys: Array
    codes: Array
    points: Array
    is_kept: Array
    """Whether nothing in this cell is a reason to drop it."""


def pairs_in_cell(
    parts: Iterable[tuple[Array, Array]], threshold: float
) -> Iterator[tuple[Array, Array, Array]]:
    """The later key, the earlier key and the cosine of some pairs, from keys and codes that come in order.

    A vector is paired with the first few that this cell alone would keep. Another cell may drop those, so it
    is paired with a few others too. One that has no partner is paired with its nearest, below the threshold.
    """
    held = None
    count = 0
    for keys, codes in in_blocks(parts):
        capacity = most_held(codes.shape[1])
        if held is None:
            shape = (capacity + _BLOCK_ROWS, codes.shape[1])
            held = HeldVectors(
                np.empty(shape[0], np.int64),
                np.empty(shape, np.int16),
                np.empty(shape, np.float32),
                np.empty(shape[0], bool),
            )
        new = slice(count, count + len(keys))
        held.keys[new] = keys
        held.codes[new] = codes
        np.multiply(codes, np.float32(1 / _CODE_LENGTH), out=held.points[new])
        products = held.points[new] @ held.points[: new.stop].T
        room = 2 * _PARTNERS * len(keys)
        later, earlier, found = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
        pairs = _pair_block(held, products, least_cosine(threshold), later, earlier, found)
        yield later[:pairs], earlier[:pairs], found[:pairs]
        dropped = np.count_nonzero(~held.is_kept[:count]) + np.cumsum(~held.is_kept[new])
        staying = count + np.flatnonzero(held.is_kept[new] | (dropped <= _MOST_DROPPED_HELD))
        staying = staying[: capacity - count]
        if len(staying) < len(keys):
            for column in held:
                column[count : count + len(staying)] = column[staying]
        count += len(staying)


def in_blocks(parts: Iterable[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
    """The same keys and codes, in blocks of one size."""
    waiting: list[tuple[Array, Array]] = []
    rows = 0
    for part in parts:
        waiting.append(part)
        rows += len(part[0])
        if rows < _BLOCK_ROWS:
            continue
        keys, codes = map(np.concatenate, zip(*waiting, strict=True))
        whole = rows - rows % _BLOCK_ROWS
        for start in range(0, whole, _BLOCK_ROWS):
            yield keys[start : start + _BLOCK_ROWS], codes[start : start + _BLOCK_ROWS]
        waiting = [(keys[whole:], codes[whole:])]
        rows -= whole
    if rows:
        keys, codes = map(np.concatenate, zip(*waiting, strict=True))
        yield keys, codes


def product_tiles(points: Array, targets: Array) -> Iterator[tuple[slice, Array]]:
    """The products of some of the points at a time with all the targets."""
    step = max(32, _TILE_ENTRIES // len(targets))
    for start in range(0, len(points), step):
        rows = slice(start, start + step)
        yield rows, points[rows].astype(np.float32, copy=False) @ targets.T


def _rounded(vectors: Array, length: int) -> Array:
    out = np.empty(vectors.shape, np.int16)
    _scale(frozen(vectors, np.float32), length, out)
    return out


def _nearest_centres(points: Array, centres: Array, count: int) -> Array:
    found = np.empty((len(points), count), np.int64)
    for rows, products in product_tiles(points, centres):
        for place in range(count):
            best = products.argmax(axis=1)
            found[rows, place] = best
            products[np.arange(len(best)), best] = -np.inf
    return found


@loop
def _scale(vectors: Array, length: int, out: Array) -> None:
    for row in range(len(vectors)):
        vector = vectors[row]
        # The squares of very large or very small numbers would not fit.
        largest = 1e-300
        for number in vector:
            largest = max(largest, abs(np.float64(number)))
        inverse = 1 / largest
        total = 0.0
        for number in vector:
            total += (number * inverse) ** 2
        factor = length / np.sqrt(total) if total else 0.0
        for at in range(len(vector)):
            out[row, at] = np.rint(vector[at] * inverse * factor)


@inline
def _cosine(left: Array, right: Array) -> float:
    product = np.int64(0)
    left_square = np.int64(0)
    right_square = np.int64(0)
    for at in range(len(left)):
        product += np.int64(left[at]) * np.int64(right[at])
        left_square += np.int64(left[at]) ** 2
        right_square += np.int64(right[at]) ** 2
    return float(product / max(1.0, np.sqrt(np.float64(left_square) * right_square)))


@loop
def _cosines(left: Array, right: Array, out: Array) -> None:
    for row in range(len(out)):
        out[row] = _cosine(left[row], right[row])


@loop
def _pair_block(
    held: HeldVectors, products: Array, least: float, later: Array, earlier: Array, found: Array
) -> int:
    """The block is the last rows of `held` that `products` has columns for."""
    count = 0
    worth_checking = np.float32(least - _BLAS_ERROR)
    for row in range(len(products)):
        own = products.shape[1] - len(products) + row
        kept_partners = 0
        dropped_partners = 0
        nearest = -1
        highest = np.float32(-2)
        for other in range(own):
            product = products[row, other]
            if product > highest and held.is_kept[other]:
                highest = product
                nearest = other
            if product < worth_checking:
                continue
            if (kept_partners if held.is_kept[other] else dropped_partners) == _PARTNERS:
                continue
            cosine = _cosine(held.codes[own], held.codes[other])
            if cosine >= least:
                later[count], earlier[count], found[count] = held.keys[own], held.keys[other], cosine
                count += 1
                kept_partners += held.is_kept[other]
                dropped_partners += not held.is_kept[other]
        held.is_kept[own] = kept_partners == 0
        if nearest >= 0 and not kept_partners:
            later[count], earlier[count] = held.keys[own], held.keys[nearest]
            found[count] = _cosine(held.codes[own], held.codes[nearest])
            count += 1
    return count
