"""Text that many records share word for word, such as a system prompt. It must not make them alike.

A template is learnt from a sample. Take the records that hold some common phrase, and the phrases that nearly
all of them hold. Those are a template if most of the records hold every one. That last test tells a template
from a much copied document: each near-copy lacks a different piece of the document.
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
_INTACT_SHARE = 0.7


class Templates(NamedTuple):
    """The phrases of all templates, as a set of hashes."""

    slots: Array

    @staticmethod
    def learn(sample: Words, fewest_records: int) -> "Templates":
        """The sample's records must be distinct, and in an order that has nothing to do with their text."""
        phrases, starts, records = _holders_of_common_phrases(sample, fewest_records)
        holders = np.diff(starts)
        by_record = np.argsort(records, kind="stable")
        held = np.repeat(np.arange(len(phrases)), holders)[by_record]
        offsets = offsets_of(np.bincount(records, minlength=len(sample.counts)))
        commonest_first = np.argsort(-holders, kind="stable")
        found = phrases[_find_templates(commonest_first, starts, records, offsets, held)]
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


def _holders_of_common_phrases(sample: Words, fewest_records: int) -> tuple[Array, Array, Array]:
    """The phrases that so many records hold, where each one's holders start, and the holders in order."""
    phrases, records = phrases_of(sample)
    distinct, counts = np.unique(phrases, return_counts=True)
    common = distinct[counts >= fewest_records]
    rows = np.flatnonzero(_contains(hash_set(common), phrases))
    rows = rows[np.argsort(phrases[rows], kind="stable")]
    return common, offsets_of(counts[counts >= fewest_records]), records[rows]


@kernel
def _find_templates(order: Array, starts: Array, holders: Array, offsets: Array, held: Array) -> Array:
    """Which phrases are part of a template. Record i holds the phrases held[offsets[i]:offsets[i + 1]]."""
    is_template = np.zeros(len(order), np.bool_)
    was_tried = np.zeros(len(order), np.bool_)
    counts = np.zeros(len(order), np.int64)
    core = np.empty(len(order), np.int64)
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
        intact = 0
        for record in family:
            intact += _count_in_core(held[offsets[record] : offsets[record + 1]], counts, nearly_all) == size
        for record in family:
            for phrase in held[offsets[record] : offsets[record + 1]]:
                counts[phrase] = 0
        is_found = new >= _FEWEST_PHRASES and intact >= _INTACT_SHARE * len(family)
        for phrase in core[:size]:
            was_tried[phrase] = True
            is_template[phrase] |= is_found
    return is_template


@inline
def _count_in_core(phrases: Array, counts: Array, least: int) -> int:
    """How many of the phrases are held by at least so many of the family."""
    found = 0
    for phrase in phrases:
        found += counts[phrase] >= least
    return found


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
