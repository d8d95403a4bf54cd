"""Finding the few pairs of texts that are worth comparing, by MinHash.

Each text gets some keys, and texts that share a key are in one bucket. Two texts that are alike share a key
almost surely. A text also gets a signature of 128 bits, which rules out most pairs that met by chance.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamcore.cleaning.similarity import (
    ADDED_LINE_WEIGHT,
    FEWEST_UNMARKED_WORDS,
    LEAST_WORDS,
    first_line_length,
    last_line_length,
)
from streamcore.cleaning.templates import Templates
from streamcore.cleaning.words import ODD, START, Words, run_hash, slices
from streamcore.compute.kernels import inline, loop
from streamcore.items.columns import Array, Ragged, frozen
from streamcore.items.copying import prefetch
from streamcore.items.hashing import mix

_HASHES = SIGNATURE_BITS = 128
_MISSED, _MISSED_TO_SAVE_TIME, _NARROW = 0.005, 0.05, 4
"""The chance that the hardest pair at the threshold shares no band. For most pairs it is far less. Narrow
bands bring many pairs by chance, so a greater risk is taken to avoid them."""
_OTHER_KEYS, _AHEAD = 4, 16
_NO_SIGNATURE = np.uint64(0), np.uint64(0)
_RANDOM = np.frombuffer(hashlib.shake_128(b"sketches").digest(8 * _HASHES), "<u4")
_MULTIPLIERS = frozen(_RANDOM[:_HASHES] | np.uint32(1))
_ADDENDS = frozen(_RANDOM[_HASHES:], np.uint32)

Signature = tuple[np.uint64, np.uint64]


class BucketEntries(NamedTuple):
    """Records' places in buckets, in the order of the records."""

    keys: Array
    signatures: Array
    """A row of 64-bit numbers for each."""
    rows: Array


class Banding(NamedTuple):
    """How the minima of a text's hashes are cut into bands, each of which gives one key."""

    threshold: float
    bands: int
    width: int
    most_differing_bits: int

    @staticmethod
    def of(threshold: float) -> "Banding":
        """The widest bands that still find the pairs, since wider ones bring fewer pairs by chance."""
        bands, width = _HASHES // 2, 1
        # The share of shingles in common is least where single words were changed, each of which spoils two.
        likeness = min(max((3 * threshold - 1) / (3 - threshold), threshold / 3), 0.95)
        for wider in range(1, _HASHES):
            missed = _MISSED_TO_SAVE_TIME if wider <= _NARROW else _MISSED
            needed = math.ceil(math.log(missed) / math.log1p(-max(likeness**wider, 1e-9)))
            if needed * wider <= _HASHES:
                width = wider
                bands = max(needed, _HASHES // _NARROW) if wider <= _NARROW else needed
        differing = (1 - likeness) / 2
        deviation = math.sqrt(SIGNATURE_BITS * differing * (1 - differing))
        margin = 2 if width <= _NARROW else 3
        return Banding(threshold, bands, width, math.ceil(SIGNATURE_BITS * differing + margin * deviation))

    @property
    def most_keys(self) -> int:
        return self.bands + _OTHER_KEYS

    def entries(self, folded: Ragged, letters: Array, templates: Templates) -> BucketEntries:
        """`letters` are the texts' `Fingerprints.letters`."""
        room = len(folded) * self.most_keys
        out = BucketEntries(
            np.empty(room, np.uint64), np.empty((room, 2), np.uint64), np.empty(room, np.uint16)
        )
        minima = np.empty(_HASHES, np.uint32)
        count = 0
        for rows, some in slices(folded):
            own = templates.remove_from(Words.of(some))
            shingles = own.shingles()
            count = _enter_texts(
                self, own, shingles.offsets, shingles.values, frozen(letters), rows.start, minima, out, count
            )
        return BucketEntries(*(array[:count] for array in out))


class BucketLists(NamedTuple):
    """The first few members of each bucket, as linked lists under a hash table. Links count from 1."""

    slots: Array
    keys: Array
    signatures: Array
    ids: Array
    links: Array

    @staticmethod
    def with_room(entries: int, signature_width: int) -> "BucketLists":
        return BucketLists(
            np.zeros(2 << entries.bit_length(), np.uint32),
            np.empty(entries + 1, np.uint64),
            np.empty((entries + 1, signature_width), np.uint64),
            np.empty(entries + 1, np.int64),
            np.empty(entries + 1, np.uint32),
        )


class PairingLimits(NamedTuple):
    """They keep the work for a record bounded, however many others are like it."""

    members: int
    """How many records a bucket remembers."""
    partners: int
    """How many of those a later record is paired with."""
    differing_bits: int


def pairs_in_buckets(
    parts: Iterable[tuple[int, BucketEntries]], entries: int, limits: PairingLimits
) -> Iterator[tuple[int, Array, Array, Array]]:
    """Pair each record with the earliest members of its buckets whose signatures are near enough.

    A part is the id from which its rows count, and its entries. Parts come in order, and have so many
    `entries` together. For each, this gives that id, and each pair's row, earlier id and differing bits.
    """
    buckets = None
    members = 0
    for first, part in parts:
        buckets = buckets or BucketLists.with_room(entries, part.signatures.shape[1])
        room = len(part.keys) * limits.partners
        rows = np.empty(room, np.uint16)
        earlier = np.empty(room, np.int64)
        differing = np.empty(room, np.uint8)
        members, count = _pair(buckets, members, limits, first, part, rows, earlier, differing)
        if count:
            yield first, rows[:count], earlier[:count], differing[:count]


@loop
def _enter_texts(
    banding: Banding,
    own: Words,
    bounds: Array,
    shingles: Array,
    letters: Array,
    first_row: int,
    minima: Array,
    out: BucketEntries,
    count: int,
) -> int:
    for record in range(len(bounds) - 1):
        row = first_row + record
        hashes = own.hashes[own.offsets[record] : own.offsets[record + 1]]
        flags = own.flags[own.offsets[record] : own.offsets[record + 1]]
        size = bounds[record + 1] - bounds[record]
        if size and (size + 1) / LEAST_WORDS >= banding.threshold:
            signature = _take_minima(shingles[bounds[record] : bounds[record + 1]], minima)
            for band in range(banding.bands):
                key = START + np.uint64(band)
                for minimum in minima[band * banding.width : (band + 1) * banding.width]:
                    key = key * ODD + np.uint64(minimum)
                count = _enter(out, count, mix(key), signature, row)
        # The other keys are for texts that are the same but for their marks, or for one added line.
        if len(hashes) >= FEWEST_UNMARKED_WORDS:
            count = _enter(out, count, letters[row], _NO_SIGNATURE, row)
        if len(hashes):
            count = _enter(out, count, run_hash(hashes, 0, len(hashes)), _NO_SIGNATURE, row)
        line = first_line_length(flags)
        if _may_be_added(line, len(hashes), banding.threshold):
            count = _enter(out, count, run_hash(hashes, line, len(hashes) - line), _NO_SIGNATURE, row)
        line = last_line_length(flags)
        if _may_be_added(line, len(hashes), banding.threshold):
            count = _enter(out, count, run_hash(hashes, 0, len(hashes) - line), _NO_SIGNATURE, row)
    return count


@inline
def _may_be_added(line: int, words: int, threshold: float) -> bool:
    rest = words - line
    return rest > 0 and rest / (rest + ADDED_LINE_WEIGHT * line) >= threshold


@inline
def _enter(out: BucketEntries, count: int, key: np.uint64, signature: Signature, row: int) -> int:
    out.keys[count] = key
    out.signatures[count, 0], out.signatures[count, 1] = signature
    out.rows[count] = row
    return count + 1


@inline
def _take_minima(shingles: Array, minima: Array) -> Signature:
    """Fill in each hash function's least value. The signature has one bit of each."""
    for at in range(_HASHES):
        minima[at] = 0xFFFFFFFF
    for shingle in shingles:
        value = np.uint32(shingle >> np.uint64(32))
        for at in range(_HASHES):
            minima[at] = min(minima[at], np.uint32(value * _MULTIPLIERS[at] + _ADDENDS[at]))
    low = np.uint64(0)
    high = np.uint64(0)
    for bit in range(64):
        low |= np.uint64(minima[bit] >> 7 & 1) << np.uint64(bit)
        high |= np.uint64(minima[64 + bit] >> 7 & 1) << np.uint64(bit)
    return low, high


@inline
def _count_bits(value: np.uint64) -> int:
    """The compiler turns this into one instruction."""
    count = 0
    while value:
        value &= value - np.uint64(1)
        count += 1
    return count


@loop
def _pair(
    buckets: BucketLists,
    members: int,
    limits: PairingLimits,
    first: int,
    part: BucketEntries,
    rows: Array,
    earlier: Array,
    differing: Array,
) -> tuple[int, int]:
    mask = np.uint64(len(buckets.slots) - 1)
    count = 0
    for entry in range(len(part.keys)):
        ahead = part.keys[min(entry + _AHEAD, len(part.keys) - 1)]
        prefetch(buckets.slots, np.int64((ahead >> np.uint64(1)) & mask))
        key = part.keys[entry]
        own_id = first + part.rows[entry]
        slot = (key >> np.uint64(1)) & mask
        while buckets.slots[slot] and buckets.keys[buckets.slots[slot]] != key:
            slot = (slot + np.uint64(1)) & mask
        member = buckets.slots[slot]
        last = member
        seen = 0
        partners = 0
        while member and partners < limits.partners:
            bits = 0
            for at in range(part.signatures.shape[1]):
                bits += _count_bits(buckets.signatures[member, at] ^ part.signatures[entry, at])
            if bits <= limits.differing_bits and buckets.ids[member] != own_id:
                rows[count] = part.rows[entry]
                earlier[count] = buckets.ids[member]
                differing[count] = bits
                count += 1
                partners += 1
            seen += 1
            last = member
            member = buckets.links[member]
        if member or seen >= limits.members:
            continue
        members += 1
        buckets.keys[members] = key
        for at in range(part.signatures.shape[1]):
            buckets.signatures[members, at] = part.signatures[entry, at]
        buckets.ids[members] = own_id
        buckets.links[members] = 0
        if last:
            buckets.links[last] = members
        else:
            buckets.slots[slot] = members
    return members, count
