"""Text as words: runs of letters, combining marks, digits and underscores, after NFKC and case folding.

A kernel splits ASCII. Other text is first rewritten so that the same kernel can split it, one cluster at a
time. A cluster is a character and all that may combine with it, so it can be normalised by itself. Even a
long text has few distinct clusters, and `unicodedata` sees each of them once.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from streamcore.compute.kernels import loop
from streamcore.items.columns import Array, Ragged, frozen
from streamcore.items.hashing import elements

UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u1950-\u19df\u1a20-\u1aaf"  # Thai, Lao, Myanmar, Khmer, Tai
    "\u1b00-\u1b7f\ua980-\ua9ff\uaa60-\uaadf\ua000-\ua48f"  # Balinese, Javanese, more Myanmar and Tai, Yi
    "\u3005-\u312f\u31a0-\u31ff\U0001aff0-\U0001b16f"  # kana, Bopomofo
    "\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]"  # Han
)
# The only letters that compose with the letter before them: Hangul vowels and finals, and Kirat Rai's E.
_JOINING_LETTERS = re.compile("[\u1160-\u11ff\U00016d67]")
_WORD_BYTES = frozen(
    np.array([b if b > 127 else ord(chr(b).lower()) * (chr(b).isalnum() or b == 95) for b in range(256)]),
    np.uint8,
)
"""Each byte in lower case, or 0 if it is no part of a word."""

_PAGE = 256
_UNKNOWN, _STARTS, _JOINS = range(3)
_ROLES = np.zeros(2**21, np.uint8)
"""Each code point's place in a cluster, filled on first sight. Threads that race write the same values."""
_SLOTS = 2**16
_ODD = np.uint64(0x2545F4914F6CDD1D)  # Unsigned, since only unsigned products may overflow.


def words(text: Ragged) -> Ragged:
    """The element of every word of each item's UTF-8 bytes."""
    if text.values.max(initial=0) > 127:
        text = rewrite_clusters(text, _folded)
    letters = np.empty(len(text.values) + 1, np.uint8)
    starts = np.empty((len(text.values) + len(text)) // 2 + 1, np.int64)
    offsets = np.zeros(len(text) + 1, np.int64)
    _split(text.offsets, text.values, _WORD_BYTES, letters, starts, offsets)
    return Ragged("text", offsets, elements(starts[: offsets[-1] + 1], letters))


def rewrite_clusters(text: Ragged, rewrite: Callable[[bytes], bytes]) -> Ragged:
    """The text with each cluster that is not plain ASCII replaced by what `rewrite` makes of it."""
    most = np.count_nonzero(text.values > 127)
    places, distinct = np.empty((most, 2), np.int64), np.empty((most, 3), np.int64)
    while True:
        unknown, slots = np.zeros(len(_ROLES) // _PAGE, bool), np.zeros((_SLOTS, 2), np.int64)
        count, kinds = _clusters(text.offsets, text.values, _ROLES, unknown, slots, places, distinct)
        if not unknown.any():
            break
        for first in (np.flatnonzero(unknown) * _PAGE).tolist():
            _ROLES[first : first + _PAGE] = [_role(code) for code in range(first, first + _PAGE)]
    raw = text.values.data
    new = Ragged.of_bytes(rewrite(bytes(raw[at : at + size])) for at, size, _ in distinct[:kinds].tolist())
    growth = (np.diff(new.offsets) - distinct[:kinds, 1]) @ distinct[:kinds, 2]
    out, offsets = np.empty(len(text.values) + growth, np.uint8), np.zeros(len(text) + 1, np.int64)
    _replace(text.offsets, text.values, places[:count], distinct, new.offsets, new.values, offsets, out)
    return Ragged("bytes", offsets, out)


def _role(code: int) -> int:
    first = unicodedata.normalize("NFKD", chr(min(code, 0x10FFFF)))[0]
    return _JOINS if unicodedata.category(first)[0] == "M" or _JOINING_LETTERS.match(first) else _STARTS


@lru_cache(2**15)
def _folded(cluster: bytes) -> bytes:
    out, alone = [], False
    for character in unicodedata.normalize("NFKC", cluster.decode(errors="replace")).casefold():
        category = unicodedata.category(character)
        if category[0] != "M":
            was_alone, alone = alone, category != "Nd" and bool(UNSPACED.match(character))
            out.append(" " * (was_alone or alone))
        if category[0] in "LMN" or character == "_":
            out.append(character)
        else:
            out.append(" ")
            alone = False
    return ("".join(out) + " " * alone).encode()


@loop
def _split(offsets: Array, text: Array, table: Array, letters: Array, starts: Array, counts: Array) -> None:
    """Lay the words end to end. No branch depends on the text, since word lengths cannot be predicted."""
    used = found = np.uint64(0)
    for item in range(len(offsets) - 1):
        outside = np.uint64(1)
        for byte in text[offsets[item] : offsets[item + 1]]:
            letter = table[byte]
            inside = np.uint64(letter != 0)
            letters[used], starts[found] = letter, used
            found += inside & outside
            used += inside
            outside = inside ^ np.uint64(1)
        counts[item + 1] = found
    starts[found] = used


@loop
def _clusters(
    offsets: Array, text: Array, roles: Array, unknown: Array, slots: Array, places: Array, distinct: Array
) -> tuple[int, int]:
    """Find the clusters that are not plain ASCII, and the pages of code points whose roles are unknown.

    A row of `places` is a start and a row of `distinct`, which in turn is a start, a size and a count.
    """
    count = kinds = 0
    for item in range(len(offsets) - 1):
        at = floor = offsets[item]
        end = offsets[item + 1]
        while at < end:
            if text[np.uint64(at)] < 128:
                at += 1
                continue
            start, key = at, np.uint64(0)
            while at < end and text[at] > 127:
                lead = np.int64(text[at])
                size = 2 + (lead >= 0xE0) + (lead >= 0xF0)
                code, stop = lead & (0x7F >> size), at + 1
                while stop < min(at + size, end) and text[stop] >> 6 == 2:
                    code, stop = code << 6 | np.int64(text[stop]) & 63, stop + 1
                if lead < 0xC2 or stop < at + size:
                    code = np.int64(0xFFFD)
                role = roles[code]
                if role == _UNKNOWN:
                    unknown[code // _PAGE] = True
                if role != _JOINS and at > start:
                    break
                if role == _JOINS and at == start > floor:
                    start, key = at - 1, np.uint64(text[at - 1] + 2**23) * _ODD
                key, at = (key + np.uint64((code << 2) + stop - at)) * _ODD, stop
            signed = np.int64(key)
            slot = (signed >> 48) & (_SLOTS - 1)
            while slots[slot, 0] != signed and slots[slot, 0] != 0:
                slot = (slot + 1) & (_SLOTS - 1)
            kind = slots[slot, 1]
            if slots[slot, 0] == 0:
                kind, kinds = kinds, kinds + 1
                distinct[kind, 0], distinct[kind, 1], distinct[kind, 2] = start, at - start, 0
                if kinds < _SLOTS // 2:
                    slots[slot, 0], slots[slot, 1] = signed, kind
            distinct[kind, 2] += 1
            places[count, 0], places[count, 1] = start, kind
            count, floor = count + 1, at
    return count, kinds


@loop
def _replace(
    offsets: Array, text: Array, places: Array, old: Array, bounds: Array, new: Array, ends: Array, out: Array
) -> None:
    at = used = place = 0
    for item in range(len(offsets) - 1):
        end = offsets[item + 1]
        while at < end:
            stop = min(places[place, 0], end) if place < len(places) else end
            for i in range(stop - at):
                out[np.uint64(used + i)] = text[np.uint64(at + i)]
            at, used = stop, used + stop - at
            if at < end:
                kind = places[place, 1]
                for i in range(bounds[kind], bounds[kind + 1]):
                    out[np.uint64(used)] = new[np.uint64(i)]
                    used += 1
                at, place = at + old[kind, 1], place + 1
        ends[item + 1] = used
