"""How alike two texts are by their wording, from 0 to 1. docs/reference/cleaning.md defines it for users."""

from typing import NamedTuple

import numpy as np

from streamcore.cleaning.templates import Templates
from streamcore.cleaning.words import (
    ENDS_LINE,
    Fingerprints,
    Words,
    clear_for,
    length_in_words,
    run_hash,
    slot_of,
    table_size,
)
from streamcore.compute.kernels import inline, loop
from streamcore.items.columns import Array, Ragged, frozen

LEAST_WORDS = 20
"""Two texts count as having at least so many words together. Short ones are often alike by chance."""
ADDED_LINE_WEIGHT = 0.125
FEWEST_UNMARKED_WORDS = 16
"""From this length on, a text that has lost all its marks is still the same text. "1.5 mg" is not "15 mg"."""
_PASSAGE_WORDS, _PASSAGE_SHARE, _PASSAGE_LIKENESS = 4, 0.025, 1 / 3


class Shingled(NamedTuple):
    """Some records' words, and their shingles with offsets of their own."""

    words: Words
    offsets: Array
    shingles: Array

    @staticmethod
    def of(words: Words) -> "Shingled":
        shingles = words.shingles()
        return Shingled(words, shingles.offsets, shingles.values)


def similarities(folded: Ragged, left: Array, right: Array, templates: Templates) -> Array:
    """For each pair of rows. Two texts must be alike as wholes, and without their templates too."""
    left = frozen(left, np.int64)
    right = frozen(right, np.int64)
    words = Words.of(folded)
    own = templates.remove_from(words)
    found = _compare(words, left, right)
    if len(own.hashes) < len(words.hashes):
        found = np.minimum(found, _compare(own, left, right))
    prints = Fingerprints.of(folded)
    lost_marks = (
        (prints.letters[left] == prints.letters[right])
        & (prints.has_marks[left] != prints.has_marks[right])
        & (np.minimum(own.counts[left], own.counts[right]) >= FEWEST_UNMARKED_WORDS)
    )
    found[lost_marks | (prints.wording[left] == prints.wording[right])] = 1
    return found


def _compare(words: Words, left: Array, right: Array) -> Array:
    out = np.empty(len(left))
    table = np.empty(table_size(int(words.counts.max(initial=0))), np.uint64)
    _compare_pairs(Shingled.of(words), left, right, table, out)
    return out


@inline
def first_line_length(flags: Array) -> int:
    length = 0
    while length < len(flags):
        length += 1
        if flags[length - 1] & ENDS_LINE:
            break
    return length


@inline
def last_line_length(flags: Array) -> int:
    length = min(1, len(flags))
    while length < len(flags) and not flags[len(flags) - length - 1] & ENDS_LINE:
        length += 1
    return length


@loop
def _compare_pairs(texts: Shingled, left: Array, right: Array, table: Array, out: Array) -> None:
    bounds = texts.words.offsets
    for pair in range(len(out)):
        short, long = left[pair], right[pair]
        if bounds[short + 1] - bounds[short] > bounds[long + 1] - bounds[long]:
            short, long = long, short
        some = texts.shingles[texts.offsets[short] : texts.offsets[short + 1]]
        others = texts.shingles[texts.offsets[long] : texts.offsets[long + 1]]
        common = min(_count_common_words(some, others, table), _count_common_words(others, some, table))
        together = len(some) + 1 + len(others) + 1 - common
        out[pair] = _adjust(
            common / max(together, LEAST_WORDS),
            texts.words.hashes[bounds[short] : bounds[short + 1]],
            texts.words.flags[bounds[short] : bounds[short + 1]],
            texts.words.hashes[bounds[long] : bounds[long + 1]],
            texts.words.flags[bounds[long] : bounds[long + 1]],
            table,
        )


@inline
def _count_common_words(shingles: Array, others: Array, table: Array) -> int:
    """A run of shingles that the other text has too stands for one more word than its length."""
    slots = table[: clear_for(table, len(others))]
    for shingle in others:
        slots[slot_of(slots, shingle)] = shingle
    common = 0
    was_shared = False
    for shingle in shingles:
        is_shared = slots[slot_of(slots, shingle)] != 0
        common += is_shared + (is_shared & (not was_shared))
        was_shared = is_shared
    return common


@inline
def _adjust(
    share: float, short: Array, short_flags: Array, long: Array, long_flags: Array, table: Array
) -> float:
    """The share of common words, corrected for two texts that differ in just one place."""
    if not len(short):
        return 0.0
    same_start = 0
    while same_start < len(short) and short[same_start] == long[same_start]:
        same_start += 1
    same_end = 0
    while same_end < len(short) and short[len(short) - 1 - same_end] == long[len(long) - 1 - same_end]:
        same_end += 1
    added = len(long) - len(short)
    if same_start == len(short) and not added:
        return 1.0
    adds_last_line = same_start == len(short) and added == last_line_length(long_flags)
    adds_first_line = same_end == len(short) and added == first_line_length(long_flags)
    if adds_last_line or adds_first_line:
        return max(share, len(short) / (len(short) + ADDED_LINE_WEIGHT * added))
    # Each fills the one place with a passage of its own, as two questions about one document do.
    short_stop = max(same_start, len(short) - same_end)
    long_stop = short_stop + added
    length = min(
        length_in_words(short_flags[same_start:short_stop]), length_in_words(long_flags[same_start:long_stop])
    )
    if length >= _PASSAGE_WORDS and short_stop - same_start > _PASSAGE_SHARE * len(short):
        likeness = _share_of_pairs(short[same_start:short_stop], long[same_start:long_stop], table)
        if likeness < _PASSAGE_LIKENESS:
            return min(share, likeness)
    return share


@inline
def _share_of_pairs(short: Array, long: Array, table: Array) -> float:
    """The share of the shorter passage's pairs of words that the longer one has too."""
    slots = table[: clear_for(table, len(long))]
    for start in range(len(long) - 1):
        pair = run_hash(long, start, 2)
        slots[slot_of(slots, pair)] = pair
    shared = 0
    for start in range(len(short) - 1):
        shared += slots[slot_of(slots, run_hash(short, start, 2))] != 0
    return shared / (len(short) - 1)
