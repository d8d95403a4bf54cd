"""Folded text, and what is compared of it: fingerprints, words and shingles.

Folded text is UTF-8 without case and punctuation, as `connectors/text/folding.py` makes it. Each word is
followed by one space, or by one line feed if it ends a line. A character of a script without spaces is a
word. So is a mark that changes a meaning, such as "+" or the point of "1.5".
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.items.columns import Array, Ragged, frozen, take
from streamcore.items.hashing import mix

SPACE, LINE_FEED = ord(" "), ord("\n")
ENDS_LINE, IS_NARROW, HAS_LETTER = 1, 2, 4
"""A word's flags. A narrow word is in a script whose words may be single characters, such as Chinese."""

START = np.uint64(0xCBF29CE484222325)
ODD = np.uint64(0x9E3779B97F4A7C15)
_FIRST_LETTER, _FIRST_NARROW_BYTE = ord("a"), 0xE0
_LONGEST_SHINGLE = 16
_SLICE_BYTES = 2**18
_IS_DIGIT = frozen(np.array([chr(byte) in "0123456789" for byte in range(256)]), np.uint8)
_IS_LETTER = frozen(np.array([byte > 127 or chr(byte).isalnum() for byte in range(256)]), np.uint8)


class Words(NamedTuple):
    """The words of some records. Those of record i are at offsets[i]:offsets[i + 1]."""

    offsets: Array
    hashes: Array
    flags: Array

    @staticmethod
    def of(folded: Ragged) -> "Words":
        most = len(folded.values) // 2 + 1
        offsets = np.zeros(len(folded) + 1, np.int64)
        hashes = np.empty(most, np.uint64)
        flags = np.empty(most, np.uint8)
        _split(folded.offsets, folded.values, offsets, hashes, flags)
        return Words(offsets, hashes[: offsets[-1]], flags[: offsets[-1]])

    @property
    def counts(self) -> Array:
        return np.diff(self.offsets)

    def shingles(self) -> Ragged:
        """For each word after the first, the shortest run that ends with it and is new in its record.

        Runs have 2, 4, 8 or 16 words, and in ordinary prose most are pairs. Pairs alone would make all long
        texts alike where there are few different words, as in Thai letters or in lists of numbers.
        """
        longest = int(self.counts.max(initial=0))
        offsets = np.zeros_like(self.offsets)
        out = np.empty(len(self.hashes), np.uint64)
        _shingle(self, np.empty(table_size(longest), np.uint64), offsets, out)
        return Ragged("sets", offsets, out[: offsets[-1]])


def slices(folded: Ragged) -> Iterator[tuple[slice, Ragged]]:
    """A few records at a time, so that their words stay in the processor's cache."""
    cuts = np.flatnonzero(np.diff(folded.offsets[1:] // _SLICE_BYTES)) + 1
    for start, stop in zip([0, *cuts.tolist()], [*cuts.tolist(), len(folded)], strict=True):
        yield slice(start, stop), take(folded, slice(start, stop))


def byte_fingerprints(offsets: Array, values: Array) -> Array:
    """A hash of each run of bytes."""
    out = np.empty(len(offsets) - 1, np.uint64)
    _hash_bytes(frozen(offsets, np.int64), frozen(values), out)
    return out


class Fingerprints(NamedTuple):
    """Hashes of folded texts that ignore where the spaces are."""

    wording: Array
    """Marks count, and so does a space between two digits."""
    letters: Array
    """Only letters and digits count."""
    has_marks: Array

    @staticmethod
    def of(folded: Ragged) -> "Fingerprints":
        count = len(folded)
        found = Fingerprints(np.empty(count, np.uint64), np.empty(count, np.uint64), np.empty(count, bool))
        _hash_wording(folded.offsets, folded.values, _IS_DIGIT, _IS_LETTER, found)
        return found


def table_size(entries: int) -> int:
    """The slots that `clear_for` needs for so many entries."""
    return 4 << entries.bit_length()


@inline
def clear_for(table: Array, entries: int) -> int:
    """Make the start of `table` an empty set with room for so many hashes, and give its size."""
    size = 4
    while size < 4 * entries:
        size *= 2
    for slot in range(size):
        table[slot] = 0
    return size


@inline
def slot_of(slots: Array, value: np.uint64) -> np.uint64:
    """Where a set holds the hash, or the empty slot in which it belongs."""
    mask = np.uint64(len(slots) - 1)
    slot = (value >> np.uint64(24)) & mask
    while slots[slot] != value and slots[slot] != 0:
        slot = (slot + np.uint64(1)) & mask
    return slot


@inline
def run_hash(hashes: Array, start: int, length: int) -> np.uint64:
    """The hash of some consecutive words. It is never 0, which marks an empty slot."""
    value = START
    for at in range(start, start + length):
        value = (value ^ (value >> np.uint64(32)) ^ hashes[np.uint64(at)]) * ODD
    return mix(value) | np.uint64(1)


@inline
def length_in_words(flags: Array) -> float:
    """A narrow word counts as half."""
    narrow = 0
    for flag in flags:
        narrow += (flag & IS_NARROW) != 0
    return len(flags) - narrow / 2


@loop
def _split(bounds: Array, text: Array, offsets: Array, hashes: Array, flags: Array) -> None:
    """No branch depends on the text, since the lengths of words cannot be predicted."""
    count = np.uint64(0)
    for record in range(len(bounds) - 1):
        value = START
        seen = 0
        for byte in text[bounds[record] : bounds[record + 1]]:
            ends = byte <= SPACE
            seen |= IS_NARROW * (byte >= _FIRST_NARROW_BYTE) | HAS_LETTER * (byte >= _FIRST_LETTER)
            hashes[count] = value
            flags[count] = seen | ENDS_LINE * (byte == LINE_FEED)
            count += np.uint64(ends)
            value = START if ends else (value ^ np.uint64(byte)) * ODD
            seen = 0 if ends else seen
        offsets[record + 1] = count


@loop
def _shingle(words: Words, table: Array, offsets: Array, out: Array) -> None:
    count = 0
    for record in range(len(offsets) - 1):
        hashes = words.hashes[words.offsets[record] : words.offsets[record + 1]]
        seen = table[: clear_for(table, len(hashes))]
        for stop in range(2, len(hashes) + 1):
            length = 2
            shingle = run_hash(hashes, stop - 2, 2)
            slot = slot_of(seen, shingle)
            while seen[slot] and 2 * length <= min(stop, _LONGEST_SHINGLE):
                length *= 2
                shingle = run_hash(hashes, stop - length, length)
                slot = slot_of(seen, shingle)
            if not seen[slot]:
                seen[slot] = shingle
                out[count] = shingle
                count += 1
        offsets[record + 1] = count


@loop
def _hash_bytes(offsets: Array, values: Array, out: Array) -> None:
    for record in range(len(out)):
        run = values[offsets[record] : offsets[record + 1]]
        value = START + np.uint64(len(run))
        whole = len(run) // 8 * 8
        for start in range(0, whole, 8):
            eight = np.uint64(0)
            for at in range(8):
                eight |= np.uint64(run[np.uint64(start + at)]) << np.uint64(8 * at)
            value = mix(value ^ eight)
        rest = np.uint64(0)
        for byte in run[whole:]:
            rest = rest << np.uint64(8) | np.uint64(byte)
        out[record] = mix(value ^ rest)


@loop
def _hash_wording(offsets: Array, text: Array, is_digit: Array, is_letter: Array, out: Fingerprints) -> None:
    for record in range(len(offsets) - 1):
        wording = START
        letters = START
        marks = 0
        last = 0
        before_last = 0
        for byte in text[offsets[record] : offsets[record + 1]]:
            starts_next_number = is_digit[byte] & is_digit[before_last] & (last <= SPACE)
            counted = np.uint64(byte) + np.uint64(256 * starts_next_number)
            wording = (wording ^ counted) * ODD if byte > SPACE else wording
            letters = (letters ^ np.uint64(byte)) * ODD if is_letter[byte] else letters
            marks |= (byte > SPACE) & (is_letter[byte] == 0)
            before_last = last
            last = byte
        out.wording[record] = mix(wording)
        out.letters[record] = mix(letters)
        out.has_marks[record] = marks != 0
