"""Sums of token vectors over a buffer of texts, with a bounded cache of each word's tokens."""

from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.connectors.encoders.static.tokenizing import EDGE, Cuts, WordTokenizer
from streamcore.connectors.text.prose import decode_text
from streamcore.items.columns import Array, Ragged
from streamcore.items.hashing import mix

_SLOTS = 2**19
_MOST_WORDS = _SLOTS * 5 // 8
_MOST_TOKENS = 2**21
_ROUND_BYTES = 2**17
"""How much text is looked up before its new words are tokenized."""
_LONGEST_WORD = 2**16
"""A longer run without a cut is cut here, since a tokenizer needs many times the memory of its input."""
_ROUND_WORDS = _ROUND_BYTES // 2

_FNV_START = np.uint64(0xCBF29CE484222325)
_FNV_PRIME = np.uint64(0x100000001B3)
_SLOT = np.dtype([("hash", np.uint64), ("start", np.uint32), ("stop", np.uint32)])


class TokenTable(NamedTuple):
    """Token t's vector is vectors[rows[t]] * weights[t]."""

    vectors: Array
    rows: Array
    weights: Array


class WordCache:
    """The tokens of the words seen lately, in 17 MB. It is emptied when full. It serves one thread at a time.

    A word is known by a hash of 64 bits. Its slot says where its tokens lie in one long array.
    """

    def __init__(self, tokenizer: WordTokenizer, cuts: Cuts) -> None:
        self._tokenizer = tokenizer
        self._cuts = cuts
        self._slots = np.zeros(_SLOTS, _SLOT)
        self._tokens = np.empty(_MOST_TOKENS, np.int32)
        self._word_count = 0
        self._token_count = 0
        # For each word of a round, its slot and its text. For each new word, its slot, start and stop.
        self._found = np.empty((_ROUND_WORDS, 2), np.int64)
        self._new = np.empty((_ROUND_WORDS, 3), np.int64)

    def add_up(self, texts: Ragged, table: TokenTable, sums: Array, counts: Array) -> None:
        """Add each text's token vectors to `sums`, and how many are known and unknown to `counts`."""
        row = 0
        position = 0
        while row < len(texts):
            if self._word_count + _ROUND_WORDS > _MOST_WORDS or 2 * self._token_count > _MOST_TOKENS:
                self._empty()
            row, position, found, new = _look_up(
                texts.offsets, texts.values, row, position, *self._cuts, self._slots, self._found, self._new
            )
            if new:
                self._learn(texts.values, self._new[:new])
            words = self._found[:found]
            listed = np.empty((_count_tokens(words, self._slots), 2), np.int32)
            known = _list_tokens(words, self._slots, self._tokens, self._tokenizer.unknown, counts, listed)
            _add_vectors(listed[:known], *table, sums)

    def _learn(self, text: Array, new: Array) -> None:
        slots, starts, stops = new.T
        first = starts[0]
        data = text[first : stops[-1]].tobytes()
        spans = zip((starts - first).tolist(), (stops - first).tolist(), strict=True)
        words = [data[start:stop] for start, stop in spans]
        try:
            strings = list(map(bytes.decode, words))
        except UnicodeError:
            strings = list(map(decode_text, words))
        offsets, tokens = self._tokenizer.tokenize(strings)
        offsets += self._token_count
        if offsets[-1] > len(self._tokens):  # Normalising can make many tokens of one character.
            self._tokens = np.resize(self._tokens, offsets[-1])
        self._tokens[offsets[0] : offsets[-1]] = tokens
        self._slots["start"][slots] = offsets[:-1]
        self._slots["stop"][slots] = offsets[1:]
        self._word_count += len(new)
        self._token_count = int(offsets[-1])

    def _empty(self) -> None:
        self._slots.view(np.uint8)[:] = 0
        self._word_count = 0
        self._token_count = 0


@inline
def _scan_word(
    text: Array, start: int, first: int, end: int, at: Array, not_after: Array, not_before: Array
) -> tuple[int, int, np.uint64]:
    """The stop of the word at `start`, the next one's start, and its hash. Its text is first:end."""
    digest = _FNV_START
    for stop in range(start, end):
        byte = text[np.uint64(stop)]
        if at[byte]:
            before = text[stop - 1] if stop > first else EDGE
            after = text[stop + 1] if stop + 1 < end else EDGE
            if not not_after[before] and not not_before[after]:
                return stop, stop + 1, digest
        if stop - start >= _LONGEST_WORD and (byte & 0xC0 != 0x80 or stop - start > _LONGEST_WORD + 3):
            return stop, stop, digest
        digest = (digest ^ np.uint64(byte)) * _FNV_PRIME
    return end, end, digest


@loop
def _look_up(
    offsets: Array,
    text: Array,
    row: int,
    position: int,
    at: Array,
    not_after: Array,
    not_before: Array,
    slots: Array,
    found: Array,
    new: Array,
) -> tuple[int, int, int, int]:
    """Find the slots of one round's words, from `position` in the text `row`. A new word takes a free slot.

    It returns the row and the position at which to go on, and how much of `found` and `new` it filled.
    """
    found_count = 0
    new_count = 0
    round_end = position + _ROUND_BYTES
    while row < len(offsets) - 1 and position < round_end and found_count < len(found):
        end = offsets[row + 1]
        start = position
        stop, position, digest = _scan_word(text, start, offsets[row], end, at, not_after, not_before)
        if stop > start:
            found[found_count, 0] = np.int64(mix(digest))
            found[found_count, 1] = row
            new[found_count, 1] = start
            new[found_count, 2] = stop
            found_count += 1
        if position == end:
            row += 1
    # In a loop of their own, the reads of the slots overlap, and so hide the time that memory takes.
    for word in range(found_count):
        digest = max(np.uint64(found[word, 0]), np.uint64(1))
        slot = np.int64(digest >> np.uint64(32)) & (_SLOTS - 1)
        while slots[slot].hash != digest and slots[slot].hash != 0:
            slot = (slot + 1) & (_SLOTS - 1)
        if slots[slot].hash == 0:
            slots[slot].hash = digest
            new[new_count, 0] = slot
            new[new_count, 1] = new[word, 1]
            new[new_count, 2] = new[word, 2]
            new_count += 1
        found[word, 0] = slot
    return row, position, found_count, new_count


@loop
def _count_tokens(words: Array, slots: Array) -> int:
    count = np.int64(0)
    for slot in words[:, 0]:
        count += np.int64(slots[slot].stop) - np.int64(slots[slot].start)
    return int(count)


@loop
def _list_tokens(
    words: Array, slots: Array, tokens: Array, unknown_token: int, counts: Array, listed: Array
) -> int:
    """Put the words' known tokens in `listed`, each with its text's row, and count both kinds."""
    count = 0
    for word in range(len(words)):
        slot = slots[words[word, 0]]
        row = words[word, 1]
        for token in tokens[slot.start : slot.stop]:
            if token == unknown_token:
                counts[row, 1] += 1
            else:
                listed[count, 0] = token
                listed[count, 1] = row
                counts[row, 0] += 1
                count += 1
    return count


@loop
def _add_vectors(listed: Array, vectors: Array, rows: Array, weights: Array, sums: Array) -> None:
    """Tokens are added one by one in their order, so a sum does not depend on where the rounds end."""
    at = 0
    while at < len(listed):
        total = sums[listed[at, 1]]
        # Four vectors are fetched from memory in little more time than one.
        if at + 3 < len(listed) and listed[at + 3, 1] == listed[at, 1]:
            a, b, c, d = listed[at, 0], listed[at + 1, 0], listed[at + 2, 0], listed[at + 3, 0]
            va, vb, vc, vd = vectors[rows[a]], vectors[rows[b]], vectors[rows[c]], vectors[rows[d]]
            wa, wb, wc, wd = weights[a], weights[b], weights[c], weights[d]
            for i in range(len(total)):
                total[i] = total[i] + wa * va[i] + wb * vb[i] + wc * vc[i] + wd * vd[i]
            at += 4
        else:
            vector = vectors[rows[listed[at, 0]]]
            weight = weights[listed[at, 0]]
            for i in range(len(total)):
                total[i] += weight * vector[i]
            at += 1
