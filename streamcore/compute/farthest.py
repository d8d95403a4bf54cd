"""Farthest-point sampling in few dimensions, where a pick changes only the points that are near it.

The points are put in boxes of near neighbours. A pick skips each box that is farther from it than any of the
box's points is from an earlier pick. The picks are exactly those of the plain method.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcore.compute.distances import extent_of
from streamcore.compute.kernels import Array, frozen, inline, sums

MOST_COORDINATES = 8
"""With more, hardly any box can be skipped."""
_TAKEN = -1


class _Boxes(NamedTuple):
    """The points in boxes of one size. The last box is filled up with points that count as taken."""

    points: Array
    """By coordinate, box and place in the box."""
    positions: Array
    """Where each point stood among those given."""
    squares: Array
    """Each point's squared distance to the nearest pick, or `_TAKEN`."""
    least: Array
    greatest: Array
    """The boxes' corners, by coordinate and box."""
    tops: Array
    """Each box's greatest square."""
    gaps: Array
    fresh: Array
    """Room for the squares from a new pick to each box, and to each point of one box."""


def farthest_first(points: Array, squares: Array, held: Array, count: int) -> tuple[Array, Array]:
    """The positions of `count` picks that follow the points `held`, and each one's distance to those before.

    `squares` caps each point's squared distance. It is left holding that to the nearest pick.
    """
    size = max(64, math.isqrt(len(points)) // 128 * 32)
    order = _morton_order(points)
    positions = np.append(order, np.full(-len(order) % size, order[-1])).reshape(-1, size)
    boxed = np.stack([column.take(positions) for column in points.T])
    own = squares.take(positions)
    own.reshape(-1)[len(order) :] = _TAKEN
    boxes = _Boxes(
        points=boxed,
        positions=positions,
        squares=own,
        least=boxed.min(axis=2),
        greatest=boxed.max(axis=2),
        tops=own.max(axis=1),
        gaps=np.empty(len(own), own.dtype),
        fresh=np.empty(size, own.dtype),
    )
    picks = np.empty(count, np.int64)
    distances = np.empty(count)
    _pick(boxes, frozen(points), frozen(held), picks, distances)
    squares[order] = np.maximum(own.reshape(-1)[: len(order)], 0)
    return picks, distances


def _morton_order(points: Array) -> Array:
    """Positions in Morton's order, which interleaves the coordinates' bits, and so keeps near ones near."""
    width = points.shape[1]
    position_bits = len(points).bit_length()
    bits = min(16, (63 - position_bits) // width)
    spaced = sum(((np.arange(2**bits) >> bit) & 1) << (bit * width) for bit in range(bits))
    least, greatest = extent_of(points)
    keys = np.arange(len(points))
    scale = (2**bits - 1) / max(*(greatest - least), 1e-300)
    for j, column in enumerate(points.T):
        cells = ((column - least[j]) * scale).astype(np.int64)
        keys |= np.take(spaced << (position_bits + j), cells, mode="clip")
    keys.sort()
    return np.asarray(keys & (2**position_bits - 1))


@sums
def _pick(boxes: _Boxes, points: Array, held: Array, picks: Array, distances: Array) -> None:
    for step in range(-len(held), len(picks)):
        if step >= 0:
            picks[step], distances[step] = _take_farthest(boxes)
        _update_squares(boxes, held[step] if step < 0 else points[picks[step]])


@inline
def _take_farthest(boxes: _Boxes) -> tuple[int, float]:
    """Ties go to the earlier point."""
    top = _greatest(boxes.tops)
    earliest = 2**62
    its_box = 0
    its_place = 0
    for box in range(len(boxes.tops)):
        if boxes.tops[box] != top:
            continue
        for place in range(len(boxes.fresh)):
            if boxes.squares[box, place] == top and boxes.positions[box, place] < earliest:
                earliest = boxes.positions[box, place]
                its_box = box
                its_place = place
    boxes.squares[its_box, its_place] = _TAKEN
    boxes.tops[its_box] = _greatest(boxes.squares[its_box])
    return earliest, math.sqrt(np.float64(top))


@inline
def _update_squares(boxes: _Boxes, pick: Array) -> None:
    gaps = boxes.gaps
    fresh = boxes.fresh
    gaps[:] = 0
    for j in range(len(pick)):
        least = boxes.least[j]
        greatest = boxes.greatest[j]
        own = pick[j]
        for box in range(len(gaps)):
            gaps[box] += (min(max(own, least[box]), greatest[box]) - own) ** 2
    for box in range(len(gaps)):
        if gaps[box] < boxes.tops[box]:
            fresh[:] = 0
            for j in range(len(pick)):
                coordinates = boxes.points[j, box]
                own = pick[j]
                for place in range(len(fresh)):
                    fresh[place] += (coordinates[place] - own) ** 2
            squares = boxes.squares[box]
            for place in range(len(fresh)):
                squares[place] = min(squares[place], fresh[place])
            boxes.tops[box] = _greatest(squares)


@inline
def _greatest(numbers: Array) -> float:
    greatest = numbers[0]
    for i in range(len(numbers)):
        greatest = numbers[i] if numbers[i] > greatest else greatest
    return greatest  # type: ignore[no-any-return]
