"""Records that are like a reference record, such as a test question, or that contain one.

The references are cut into passages: each whole record, and those of its lines that could leak by themselves.
A text overlaps a passage if one stretch of it holds most of the passage's words, in the same pairs.
"""

from typing import NamedTuple

import numpy as np

from streamcore.cleaning.cosines import cosines, least_cosine, product_tiles, to_coarse, to_codes
from streamcore.cleaning.similarity import (
    ADDED_LINE_WEIGHT,
    FEWEST_UNMARKED_WORDS,
    LEAST_WORDS,
    first_line_length,
    last_line_length,
)
from streamcore.cleaning.templates import (
    FEWEST_RECORDS,
    PHRASE_WORDS,
    SAMPLE_BYTES,
    Templates,
    hash_set,
    phrases_of,
)
from streamcore.cleaning.verdicts import NO_MATCH, positions_in
from streamcore.cleaning.words import (
    ENDS_LINE,
    HAS_LETTER,
    Fingerprints,
    Words,
    clear_for,
    length_in_words,
    run_hash,
    slices,
    slot_of,
)
from streamcore.compute.kernels import inline, kernel
from streamcore.items.columns import Array, Ragged, frozen, gather, offsets_of, take

_FEWEST_WORDS = 8
"""A shorter reference is a common phrase. It counts only for a record that says nothing else."""
_FEWEST_LINE_WORDS = 24
"""A reference's first line is often its question. A later line needs so many words that are no numbers."""
_MOST_HOLDERS = 16
"""A phrase that is in more passages than this is common, and leads to none of them."""


class Overlaps(NamedTuple):
    """For each record, the number of its reference or `NO_MATCH`, and the similarity."""

    matches: Array
    similarities: Array

    @staticmethod
    def none(count: int) -> "Overlaps":
        return Overlaps(np.full(count, NO_MATCH), np.zeros(count))

    def filled_from(self, others: "Overlaps", first_number: int) -> "Overlaps":
        """These matches, and where there is none the others', whose references count from that number."""
        taken = (self.matches == NO_MATCH) & (others.matches != NO_MATCH)
        return Overlaps(
            np.where(taken, others.matches + first_number, self.matches),
            np.where(taken, others.similarities, self.similarities),
        )


class PassageIndex(NamedTuple):
    """Passages, and for each hash that leads to some, the run of `holders` that lists them."""

    passages: Words
    references: Array
    """The reference that each passage is from."""
    is_later_line: Array
    leads: Array
    """How many phrases lead to each passage. One that is too short to be contained is found by its whole."""
    slots: Array
    starts: Array
    stops: Array
    holders: Array


class ReferenceTexts:
    """Folded texts, ready to be looked for. It takes about 100 bytes for each of their words."""

    def __init__(self, folded: Ragged, threshold: float) -> None:
        self._threshold = threshold
        filled = np.flatnonzero(np.diff(folded.offsets))
        # The order of the fingerprints is as good as random, which a sample needs.
        self._wordings, firsts = np.unique(Fingerprints.of(folded).wording[filled], return_index=True)
        self._numbers = filled[firsts]
        distinct = take(folded, self._numbers)
        sample = take(distinct, slice(0, int(np.searchsorted(distinct.offsets, SAMPLE_BYTES))))
        fewest = max(2, min(FEWEST_RECORDS, len(distinct) // 2))
        self._templates = Templates.learn(Words.of(sample), fewest)
        own = self._templates.remove_from(Words.of(distinct))
        self._index = _index_of(own, self._numbers)
        prints = Fingerprints.of(distinct)
        long = np.flatnonzero(own.counts >= FEWEST_UNMARKED_WORDS)
        self._long = long[np.argsort(prints.letters[long], kind="stable")]
        self._letters = prints.letters[self._long]

    def find(self, folded: Ragged) -> Overlaps:
        found = Overlaps.none(len(folded))
        for rows, some in slices(folded):
            own = self._templates.remove_from(Words.of(some))
            _search(self._index, own, self._threshold, found.matches[rows], found.similarities[rows])
        prints = Fingerprints.of(folded)
        same_letters = positions_in(self._letters, prints.letters)
        same_wording = positions_in(self._wordings, prints.wording)
        for rows_found, places in ((same_letters[0], self._long[same_letters[1]]), same_wording):
            found.matches[rows_found] = self._numbers[places]
            found.similarities[rows_found] = 1
        return found


class ReferenceVectors:
    """Vectors, each of which is compared with every record's."""

    def __init__(self, vectors: Array, threshold: float) -> None:
        self._codes = to_codes(vectors)
        self._points = to_coarse(self._codes)
        self._least = least_cosine(threshold)

    @property
    def width(self) -> int:
        return int(self._codes.shape[1])

    def find(self, vectors: Array) -> Overlaps:
        codes = to_codes(vectors)
        nearest = np.empty(len(codes), np.int64)
        for rows, products in product_tiles(to_coarse(codes), self._points):
            nearest[rows] = products.argmax(axis=1)
        similarities = cosines(codes, self._codes[nearest])
        return Overlaps(np.where(similarities >= self._least, nearest, NO_MATCH), similarities)


def _index_of(own: Words, numbers: Array) -> PassageIndex:
    starts, stops, records, wholes = _list_passages(own)
    offsets = offsets_of(stops - starts)
    passages = Words(offsets, gather(own.hashes, starts, offsets), gather(own.flags, starts, offsets))
    phrases, holders = phrases_of(passages)
    _, inverse, counts = np.unique(phrases, return_inverse=True, return_counts=True)
    is_lead = (counts[inverse] <= _MOST_HOLDERS) & (wholes[holders] == 0)
    leads = np.bincount(holders[is_lead], minlength=len(starts))
    short = np.flatnonzero(wholes)
    phrases = np.concatenate([phrases[is_lead], wholes[short]])
    holders = np.concatenate([holders[is_lead], short])
    order = np.argsort(phrases, kind="stable")
    distinct, firsts, counts = np.unique(phrases[order], return_index=True, return_counts=True)
    slots = hash_set(distinct)
    filled = np.flatnonzero(slots)
    places = np.searchsorted(distinct, slots[filled])
    lead_starts = np.zeros(len(slots), np.uint32)
    lead_stops = np.zeros(len(slots), np.uint32)
    lead_starts[filled] = firsts[places]
    lead_stops[filled] = (firsts + counts)[places]
    arrays = (
        numbers[records],
        starts > own.offsets[records],
        leads,
        slots,
        lead_starts,
        lead_stops,
        holders[order],
    )
    return PassageIndex(passages, *map(frozen, arrays))


@kernel
def _list_passages(own: Words) -> tuple[Array, Array, Array, Array]:
    """Each passage's start, stop and record. A short one has the hash of its whole, and the others have 0."""
    room = len(own.offsets) + len(own.hashes) // _FEWEST_WORDS
    spans = np.empty((3, room), np.int64)
    wholes = np.zeros(room, np.uint64)
    count = 0
    for record in range(len(own.offsets) - 1):
        first, end = own.offsets[record], own.offsets[record + 1]
        if first == end:
            continue
        spans[0, count], spans[1, count], spans[2, count] = first, end, record
        if length_in_words(own.flags[first:end]) < _FEWEST_WORDS:
            wholes[count] = run_hash(own.hashes, first, end - first)
        count += 1
        start = first
        for stop in range(first + 1, end + 1):
            if stop == end or own.flags[stop - 1] & ENDS_LINE:
                if stop - start < end - first and _can_leak_alone(own.flags[start:stop], start == first):
                    spans[0, count], spans[1, count], spans[2, count] = start, stop, record
                    count += 1
                start = stop
    return spans[0, :count], spans[1, :count], spans[2, :count], wholes[:count]


@inline
def _can_leak_alone(flags: Array, is_first_line: bool) -> bool:
    if is_first_line:
        return length_in_words(flags) >= _FEWEST_WORDS
    numbers = 0
    for flag in flags:
        numbers += not flag & HAS_LETTER
    return length_in_words(flags) - numbers >= _FEWEST_LINE_WORDS


@kernel
def _search(index: PassageIndex, own: Words, threshold: float, matches: Array, similarities: Array) -> None:
    bounds = index.passages.offsets
    votes = np.zeros(len(index.leads), np.int64)
    first_seen = np.empty(len(index.leads), np.int64)
    last_seen = np.empty(len(index.leads), np.int64)
    met = np.empty(len(index.leads), np.int64)
    longest = (bounds[1:] - bounds[:-1]).max() if len(bounds) > 1 else 0
    table = np.empty(16 * longest + 4, np.uint64)
    counts = np.empty(len(table), np.int32)
    # A changed word spoils four phrases, so a leak may have few of them left.
    needed_share = max(0.0, 2 * threshold - 1) / 4
    for record in range(len(own.offsets) - 1):
        hashes = own.hashes[own.offsets[record] : own.offsets[record + 1]]
        count = 0
        for at in range(len(hashes) - PHRASE_WORDS + 1):
            slot = slot_of(index.slots, run_hash(hashes, at, PHRASE_WORDS))
            if not index.slots[slot]:
                continue
            for passage in index.holders[index.starts[slot] : index.stops[slot]]:
                if not votes[passage]:
                    first_seen[passage] = at
                    met[count] = passage
                    count += 1
                votes[passage] += 1
                last_seen[passage] = at
        flags = own.flags[own.offsets[record] : own.offsets[record + 1]]
        best, highest = _like_short_passage(index, hashes, flags)
        for passage in met[:count]:
            if index.leads[passage] and votes[passage] >= needed_share * index.leads[passage]:
                words = index.passages.hashes[bounds[passage] : bounds[passage + 1]]
                around = hashes[max(0, first_seen[passage] - len(words)) : last_seen[passage] + len(words)]
                share = _share_contained(words, around, table, counts)
                # The lines of answers are often stock sentences, so each word that differs counts twice.
                share = share / (2 - share) if index.is_later_line[passage] else share
                if share > highest:
                    best, highest = passage, share
            votes[passage] = 0
        if highest >= threshold:
            matches[record] = index.references[best]
            similarities[record] = highest


@inline
def _like_short_passage(index: PassageIndex, hashes: Array, flags: Array) -> tuple[int, float]:
    """The short passage that the text is, with or without an added line, and the similarity."""
    for before, after in ((0, 0), (0, last_line_length(flags)), (first_line_length(flags), 0)):
        length = len(hashes) - before - after
        if 0 < length < 2 * _FEWEST_WORDS:
            slot = slot_of(index.slots, run_hash(hashes, before, length))
            for passage in index.holders[index.starts[slot] : index.stops[slot]]:
                if not index.leads[passage] and index.passages.offsets[passage + 1] == (
                    index.passages.offsets[passage] + length
                ):
                    return passage, length / (length + ADDED_LINE_WEIGHT * (before + after))
    return NO_MATCH, 0.0


@inline
def _share_contained(passage: Array, text: Array, table: Array, counts: Array) -> float:
    """The share of the passage's words that are in a pair which the text's best stretch has too."""
    stretch = len(passage) + len(passage) // 4
    start = _find_best_stretch(passage, text, stretch, table, counts)
    slots = table[: clear_for(table, stretch)]
    for place in range(len(slots)):
        counts[place] = 0
    for at in range(start, min(start + stretch, len(text) - 1)):
        pair = run_hash(text, at, 2)
        slot = slot_of(slots, pair)
        slots[slot] = pair
        counts[slot] += 1
    common = 0
    was_shared = False
    for at in range(len(passage) - 1):
        # A pair that the passage repeats must stand in the text as often.
        slot = slot_of(slots, run_hash(passage, at, 2))
        is_shared = counts[slot] > 0
        counts[slot] -= is_shared
        common += is_shared + (is_shared & (not was_shared))
        was_shared = is_shared
    return 1.0 if common == len(passage) else common / max(len(passage), LEAST_WORDS)


@inline
def _find_best_stretch(passage: Array, text: Array, stretch: int, table: Array, counts: Array) -> int:
    """Where the stretch of the text starts that holds the most of the passage's pairs of words."""
    slots = table[: clear_for(table, len(passage))]
    for place in range(len(slots)):
        counts[place] = 0
    for at in range(len(passage) - 1):
        pair = run_hash(passage, at, 2)
        slot = slot_of(slots, pair)
        slots[slot] = pair
        counts[slot] += 1
    # From here on, a count says how many more of that pair the passage has than the stretch.
    held = 0
    most = 0
    best = 0
    for at in range(len(text) - 1):
        if at >= stretch:
            slot = slot_of(slots, run_hash(text, at - stretch, 2))
            counts[slot] += 1
            held -= counts[slot] > 0
        slot = slot_of(slots, run_hash(text, at, 2))
        held += counts[slot] > 0
        counts[slot] -= 1
        if held > most:
            most = held
            best = max(0, at + 1 - stretch)
    return best
