"""Templates that may be compared word by word: those of one length, with the same fixed words."""

from collections.abc import Iterator

import numpy as np

from streamcore.compute.kernels import loop
from streamcore.items.columns import Array, Ragged
from streamcore.items.hashing import mix
from streamcore.logs.tokens import FIXED, REST, SORT_BITS


def same_shapes(templates: Ragged, at_least: int, or_with: Array | None = None) -> Iterator[Array]:
    """For each shape, a matrix of the places of its templates' tokens, with a row for each template.

    A shape is left out if it has fewer than `at_least` templates, and none under the mask `or_with`.
    """
    hashes = np.empty(len(templates), np.uint64)
    _hash_shapes(templates.offsets, templates.values, hashes)
    shapes, _ = number_values(hashes)
    sizes = np.bincount(shapes)
    is_wanted = sizes >= at_least
    if or_with is not None:
        is_wanted[shapes[or_with]] = True
    order = np.argsort(shapes, kind="stable")
    ends = np.cumsum(sizes)
    for shape in np.flatnonzero(is_wanted):
        rows = order[ends[shape] - sizes[shape] : ends[shape]]
        length = templates.offsets[rows[0] + 1] - templates.offsets[rows[0]]
        yield templates.offsets[rows, None] + np.arange(length)


def number_values(hashes: Array) -> tuple[Array, Array]:
    """A number for each hash, the same for equal ones and counted from 0, and the first place of each."""
    numbers = np.empty(len(hashes), np.int64)
    firsts = np.empty(len(hashes), np.int64)
    slots = np.full(2 ** (2 * len(hashes)).bit_length(), -1, np.int32)
    count = _number_values(np.ascontiguousarray(hashes), slots, numbers, firsts)
    return numbers, firsts[:count]


def chain_hashes(hashes: Array, tokens: Array) -> Array:
    """A hash of each pair."""
    joined = hashes * np.uint64(0x9E3779B97F4A7C15) + tokens
    joined ^= joined >> np.uint64(32)
    joined *= np.uint64(0xBF58476D1CE4E5B9)
    joined ^= joined >> np.uint64(29)
    return joined


@loop
def _number_values(hashes: Array, slots: Array, numbers: Array, firsts: Array) -> int:
    """`slots` is an empty hash table, whose size is a power of two."""
    count = 0
    last_slot = np.uint64(len(slots) - 1)
    for row in range(len(hashes)):
        slot = mix(hashes[row]) & last_slot
        while slots[slot] >= 0 and hashes[firsts[slots[slot]]] != hashes[row]:
            slot = (slot + np.uint64(1)) & last_slot
        if slots[slot] < 0:
            slots[slot] = count
            firsts[count] = row
            count += 1
        numbers[row] = slots[slot]
    return count


@loop
def _hash_shapes(offsets: Array, tokens: Array, hashes: Array) -> None:
    for row in range(len(hashes)):
        digest = mix(np.uint64(offsets[row + 1] - offsets[row]))
        for at in range(offsets[row], offsets[row + 1]):
            if tokens[at] & np.uint64(2**SORT_BITS - 1) == FIXED or tokens[at] == REST:
                digest = mix(mix(digest + tokens[at]) + np.uint64(at - offsets[row]))
        hashes[row] = digest
