"""Text that many records share word for word, such as a system prompt. It must not make them alike.

Templates are learnt from a sample. The records that hold some common phrase are a family, and the phrases
that nearly all of them hold are its core. The core is a template unless the family is one of these:

- The near-copies of one document. Each of those lacks a different piece of the core.
- Versions or overlapping windows of one text. Those share much besides the core.
"""

from typing import NamedTuple

import numpy as np

from streamcore.cleaning.words import ENDS_LINE, Words, clear_for, run_hash, slot_of, table_size
from streamcore.compute.kernels import inline, kernel, loop
from streamcore.items.columns import Array, frozen, offsets_of

SAMPLE_BYTES = 2**23
FEWEST_RECORDS = 8
"""So many records of the sample must share a template."""
PHRASE_WORDS = 4
_FEWEST_PHRASES = 8
"""So a template has at least 11 words, and a name that fills its gaps is not taken for another template."""
_MOST_MEMBERS = 64
_MOST, _ALL_BUT_A_FEW = 0.7, 0.95
_CORE_SHARE, _UNSHARED_SHARE = 0.6, 0.5


class Templates(NamedTuple):
    """The phrases of all templates, as a set of hashes."""

    slots: Array

    @staticmethod
    def learn(sample: Words, fewest_records: int) -> "Templates":
        """The sample's records must be distinct, and in an order that has nothing to do with their text."""
        phrases, starts, records, offsets, held = _index_shared_phrases(sample)
        holders = np.diff(starts)
        common = np.flatnonzero(holders >= fewest_records)
        commonest_first = common[np.argsort(-holders[common], kind="stable")]
        lengths = np.maximum(sample.counts - PHRASE_WORDS + 1, 0)
        found = phrases[_find_templates(commonest_first, starts, records, offsets, held, lengths)]
        return Templates(frozen(hash_set(found) if len(found) else found))

    def remove_from(self, words: Words) -> Words:
        """Each record's own words: those that are in no phrase of a template."""
        if not len(self.slots):
            return words
        offsets = np.zeros_like(words.offsets)
        own = Words(offsets, np.empty_like(words.hashes), np.empty_like(words.flags))
        _remove(words, self.slots, own)
        return Words(offsets, own.hashes[: offsets[-1]], own.flags[: offsets[-1]])


def phrases_of(words: Words) -> tuple[Array, Array]:
    """The different phrases of each record, and the record that each belongs to."""
    phrases = np.empty(len(words.hashes), np.uint64)
    records = np.empty(len(words.hashes), np.int64)
    table = np.empty(table_size(int(words.counts.max(initial=0))), np.uint64)
    count = _list_phrases(words, table, phrases, records)
    return phrases[:count], records[:count]


def hash_set(values: Array) -> Array:
    slots = np.zeros(table_size(len(values)), np.uint64)
    _insert(frozen(values), slots)
    return slots


def _index_shared_phrases(sample: Words) -> tuple[Array, Array, Array, Array, Array]:
    """The phrases that several records hold, the holders of each phrase, and the phrases of each record.

    Both lists come as offsets and then values, in order.
    """
    phrases, records = phrases_of(sample)
    distinct, counts = np.unique(phrases, return_counts=True)
    shared = distinct[counts > 1]
    rows = np.flatnonzero(_contains(hash_set(shared), phrases))
    by_phrase = np.argsort(phrases[rows], kind="stable")
    held = np.empty(len(rows), np.int64)
    held[by_phrase] = np.repeat(np.arange(len(shared)), counts[counts > 1])
    offsets = offsets_of(np.bincount(records[rows], minlength=len(sample.counts)))
    return shared, offsets_of(counts[counts > 1]), records[rows][by_phrase], offsets, held


@kernel
def _find_templates(
    order: Array, starts: Array, holders: Array, offsets: Array, held: Array, lengths: Array
) -> Array:
    """Which phrases are part of a template. Record i holds the phrases held[offsets[i]:offsets[i + 1]]."""
    is_template = np.zeros(len(starts) - 1, np.bool_)
    was_tried = np.zeros(len(starts) - 1, np.bool_)
    counts = np.zeros(len(starts) - 1, np.int64)
    core = np.empty(len(starts) - 1, np.int64)
    for seed in order:
        if was_tried[seed]:
            continue
        family = holders[starts[seed] : starts[seed + 1]][:_MOST_MEMBERS]
        nearly_all = len(family) - max(len(family) // 10, min(2, len(family) // 4))
        size = 0
        new = 0
        for record in family:
            for phrase in held[offsets[record] : offsets[record + 1]]:
                counts[phrase] += 1
                if counts[phrase] == nearly_all:
                    core[size] = phrase
                    size += 1
                    new += not is_template[phrase]
        is_found = new >= _FEWEST_PHRASES and _is_template(
            family, offsets, held, lengths, counts, nearly_all, size
        )
        for record in family:
            for phrase in held[offsets[record] : offsets[record + 1]]:
                counts[phrase] = 0
        for phrase in core[:size]:
            was_tried[phrase] = True
            is_template[phrase] |= is_found
    return is_template


@inline
def _is_template(
    family: Array, offsets: Array, held: Array, lengths: Array, counts: Array, nearly_all: int, core_size: int
) -> bool:
    """`counts` say how many of the family hold each phrase, and `lengths` how many phrases a record has."""
    intact = 0
    total = 0
    in_core = 0
    shared = 0
    for record in family:
        own_core = 0
        for phrase in held[offsets[record] : offsets[record + 1]]:
            own_core += counts[phrase] >= nearly_all
            shared += counts[phrase] > 1
        intact += own_core == core_size
        in_core += own_core
        total += lengths[record]
    if total - shared >= _UNSHARED_SHARE * (total - in_core):
        return intact >= _MOST * len(family)
    # A form whose gaps take few different values leaves its records no phrase of their own either.
    return intact >= _ALL_BUT_A_FEW * len(family) and in_core >= _CORE_SHARE * total


@loop
def _list_phrases(words: Words, table: Array, phrases: Array, records: Array) -> int:
    count = 0
    for record in range(len(words.offsets) - 1):
        hashes = words.hashes[words.offsets[record] : words.offsets[record + 1]]
        seen = table[: clear_for(table, len(hashes))]
        for start in range(len(hashes) - PHRASE_WORDS + 1):
            phrase = run_hash(hashes, start, PHRASE_WORDS)
            slot = slot_of(seen, phrase)
            if not seen[slot]:
                seen[slot] = phrase
                phrases[count] = phrase
                records[count] = record
                count += 1
    return count


@loop
def _insert(values: Array, slots: Array) -> None:
    for value in values:
        slots[slot_of(slots, value)] = value


@kernel
def _contains(slots: Array, values: Array) -> Array:
    found = np.empty(len(values), np.bool_)
    for at in range(len(values)):
        found[at] = slots[slot_of(slots, values[at])] != 0
    return found


@loop
def _remove(words: Words, slots: Array, own: Words) -> None:
    count = 0
    for record in range(len(words.offsets) - 1):
        stop = words.offsets[record + 1]
        covered_until = 0
        for at in range(words.offsets[record], stop):
            if at + PHRASE_WORDS <= stop and slots[slot_of(slots, run_hash(words.hashes, at, PHRASE_WORDS))]:
                covered_until = at + PHRASE_WORDS
            if at >= covered_until:
                own.hashes[count] = words.hashes[at]
                own.flags[count] = words.flags[at]
                count += 1
            elif count > own.offsets[record]:
                own.flags[count - 1] |= words.flags[at] & ENDS_LINE
        own.offsets[record + 1] = count
