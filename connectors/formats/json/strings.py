"""JSON's strings, and the members of lists, in padded text."""

# In a kernel, `byte in (A, B)` would be a loop over a tuple.
# ruff: noqa: SIM109

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.connectors.formats.scanning.characters import (
    APOSTROPHE,
    BACKSLASH,
    COLON,
    COMMA,
    LETTER_U,
    MINUS,
    NINE,
    QUOTE,
    SPACE,
    ZERO,
)
from streamcore.connectors.formats.scanning.vectorised import BLOCK, between, lowest, matching
from streamcore.items.columns import Array, Ragged, frozen
from streamcore.items.hashing import MAX_DIGITS, element

_U = np.uint64
_HEX = np.array([int(chr(b), 16) if chr(b) in "0123456789abcdefABCDEF" else -(2**16) for b in range(256)])
_ESCAPES = np.zeros(256, np.uint8)
_ESCAPES[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')


def strings(text: Array, spans: Array) -> Ragged:
    """The strings within each sound value, keys aside, with a space between them."""
    offsets = np.zeros(len(spans) + 1, np.int64)
    out = np.empty(np.diff(spans).sum(), np.uint8)
    _strings(text, frozen(spans), offsets, out)
    return Ragged("strings", offsets, out[: offsets[-1]])


def members(text: Array, spans: Array) -> tuple[Array, Array]:
    """Offsets and spans of the tokens in each span, between white space, commas and colons.

    A token may be in double or single quotes, so lists as Python and numpy print them are read too.
    """
    offsets = np.zeros(len(spans) + 1, np.int64)
    found = np.empty((min(np.diff(spans).sum() // 2 + len(spans), 2**21), 2), np.int64)
    while (count := _members(text, frozen(spans), offsets, found)) > len(found):
        found = np.empty((count, 2), np.int64)
    return offsets, found[:count]


def member_elements(text: Array, spans: Array) -> tuple[Array, Array]:
    """Each token's element, and which are neither strings nor integers in their usual spelling."""
    found = np.empty(len(spans), np.uint64)
    odd = np.empty(len(spans), bool)
    _member_elements(text, frozen(spans), np.empty(np.diff(spans).max(initial=0), np.uint8), found, odd)
    return found, odd


@inline
def _code(text: Array, at: int) -> int:
    """Four hexadecimal digits, or a negative number."""
    return _HEX[text[at]] << 12 | _HEX[text[at + 1]] << 8 | _HEX[text[at + 2]] << 4 | _HEX[text[at + 3]]  # type: ignore[no-any-return]


@inline
def string_end(text: Array, at: int, stop: int) -> tuple[int, bool]:
    """The closing quote of the string whose content starts at `at`, or -1, and whether it has escapes."""
    escaped = False
    while at < stop:
        step = lowest(matching(text, at, QUOTE) | matching(text, at, BACKSLASH))
        at += step
        if step < BLOCK and at < stop:
            if text[_U(at)] == QUOTE:
                return at, escaped
            if not (_ESCAPES[text[at + 1]] or (text[at + 1] == LETTER_U and _code(text, at + 2) >= 0)):
                break
            at += 2
            escaped = True
    return -1, escaped


@inline
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inline
def unescape(text: Array, at: int, stop: int, out: Array, size: int) -> int:
    """Append a string's content to out[:size] as UTF-8, and give the new size."""
    while at < stop:
        plain = min(lowest(matching(text, at, BACKSLASH)), stop - at)
        _copy(text[at : at + plain], out[size:])
        at += plain
        size += plain
        if at == stop or text[at] != BACKSLASH:
            continue
        code = _code(text, at + 2) if text[at + 1] == LETTER_U and at + 6 <= stop else -1
        if code < 0:
            out[size] = _ESCAPES[text[at + 1]] or text[at + 1]
            at += 2
            size += 1
            continue
        at += 6
        paired = code >> 10 == 0x36 and at + 6 <= stop and text[at] == BACKSLASH and text[at + 1] == LETTER_U
        if paired and _code(text, at + 2) >> 10 == 0x37:
            code = 0x10000 + ((code & 0x3FF) << 10) + (_code(text, at + 2) & 0x3FF)
            at += 6
        more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
        out[size] = (0xFF80 >> more & 0xFF if more else 0) | code >> 6 * more
        for i in range(1, more + 1):
            out[size + i] = 0x80 | code >> 6 * (more - i) & 0x3F
        size += more + 1
    return size


@loop
def _strings(text: Array, spans: Array, offsets: Array, out: Array) -> None:
    size = 0
    for i in range(len(spans)):
        at, stop = spans[i, 0], spans[i, 1]
        if at < stop and text[at] == QUOTE:
            size = unescape(text, at + 1, stop - 1, out, size)
            at = stop
        while at < stop:
            at += 1
            if text[_U(at - 1)] == QUOTE:
                start = at
                end = string_end(text, at, stop)[0]
                at = end + 1
                while text[at] <= SPACE and at < stop:
                    at += 1
                if text[at] != COLON:
                    out[size] = SPACE
                    size = unescape(text, start, end, out, size + (size > offsets[i]))
        offsets[i + 1] = size


@loop
def _members(text: Array, spans: Array, offsets: Array, found: Array) -> int:
    count = 0
    for i in range(len(spans)):
        at, stop = spans[i, 0], spans[i, 1]
        while at < stop:
            start = at
            byte = text[_U(at)]
            if byte <= SPACE or byte == COMMA or byte == COLON:
                at += 1
                continue
            if byte == QUOTE or byte == APOSTROPHE:
                at += 1
                while at < stop and text[_U(at)] != byte:
                    at += 1 + (text[_U(at)] == BACKSLASH)
                at += 1
            else:
                step = BLOCK
                while step == BLOCK and at < stop:
                    step = lowest(between(text, at, 0, SPACE) | matching(text, at, COMMA))
                    at += step
            if count < len(found):
                found[_U(count), 0], found[_U(count), 1] = start, min(at, stop)
            count += 1
        offsets[i + 1] = count
    return count


@loop
def _member_elements(text: Array, spans: Array, scratch: Array, found: Array, odd: Array) -> None:
    for i in range(len(spans)):
        start, stop = spans[i, 0], spans[i, 1]
        if (
            (text[start] == QUOTE or text[start] == APOSTROPHE)
            and stop - start > 1
            and text[stop - 1] == text[start]
        ):
            found[i] = element(scratch, 0, unescape(text, start + 1, stop - 1, scratch, 0))
            odd[i] = False
        else:
            found[i] = element(text, start, stop)
            digits = stop - start - (text[start] == MINUS)
            plain = 0 < digits <= MAX_DIGITS and lowest(~between(text, stop - digits, ZERO, NINE)) >= digits
            odd[i] = not plain or (text[stop - digits] == ZERO and stop - start > 1)
