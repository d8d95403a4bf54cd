"""JSON text, checked and taken apart in place.

Arrow's JSON reader refuses a whole block for one broken line or one field that changes its type, and reads
neither arrays nor strings as records. Like Python's, this one takes NaN, Infinity and a raw tab in a string.
"""

from collections.abc import Sequence

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.connectors.formats.json.strings import string_end, unescape
from streamcore.connectors.formats.scanning.vectorised import BLOCK, between, lowest, word
from streamcore.connectors.tables.values import MAX_DEPTH
from streamcore.items.columns import Array, Ragged, frozen

SOUND, TOO_DEEP, RUNS_ON = -1, -2, -3
"""A record's verdict, unless that is the place of its first wrong byte."""
OPEN, CLOSED, TORN = range(3)
"""A search for elements ends with the text, at the bracket that closes them, or at a line end in a string."""

_Work = tuple[Array, int, bool, Array, Array]  # What `FieldPaths` holds, a stack, and room for one key.
_U = np.uint64
_SEED, _FACTOR = _U(0xCBF29CE484222325), _U(0x100000001B3)
_WORDS = (b"null", b"true", b"false", b"NaN", b"Infinity")
_LITERALS = np.array([(int.from_bytes(name, "little"), len(name)) for name in _WORDS], np.uint64)


class FieldPaths:
    """Names of fields, as a hash table. "meta.lang" is that key, or the key "lang" within "meta".

    "data.0" is the first value in the list "data".
    """

    def __init__(self, names: Sequence[str] = ()) -> None:
        self.count = len(names)
        self.depth = max((name.count(".") + 1 for name in names), default=0)
        self.in_lists = any(step.isdecimal() for name in names for step in name.split(".")[1:])
        self.table = np.zeros((4 << len(names).bit_length(), 2), np.uint64)
        spelt = Ragged.of_bytes(name.encode(errors="surrogatepass") for name in names)
        _fill(spelt.offsets, spelt.values, self.table)


def walk(text: Array, records: Array, paths: FieldPaths | None = None) -> tuple[Array, Array]:
    """Each record's verdict, and the span of each of its `paths`, which is empty if it has none.

    `text` is padded, and `records` are spans of it.
    """
    paths = paths or FieldPaths()
    verdicts, spans = np.empty(len(records), np.int64), np.zeros((len(records), paths.count, 2), np.int64)
    stack, key = np.empty((MAX_DEPTH + 1, 4), np.int64), np.empty(np.diff(records).max(initial=0), np.uint8)
    _walk(text, frozen(records), (paths.table, paths.depth, paths.in_lists, stack, key), spans, verdicts)
    spans[verdicts != SOUND] = 0
    return verdicts, spans


def elements(text: Array, size: int, listed: bool) -> tuple[Array, int, int]:
    """The stops of the whole values in padded text, where the search ended, and how.

    If `listed`, the text is the inside of an array, and each stop is at a comma. If not, objects and arrays
    follow one another, and each stop is after a bracket.
    """
    stops = np.empty(size // 64 + 1, np.int64)
    while (found := _elements(text, size, listed, stops))[0] > len(stops):
        stops = np.empty(found[0], np.int64)
    return stops[: found[0]], found[1], found[2]


def trimmed(text: Array, starts: Array, stops: Array) -> Array:
    """Spans without their outer white space."""
    spans = np.stack([starts, stops], axis=1)
    _trim(text, spans)
    return spans


@inline
def _next(text: Array, at: int, stop: int) -> tuple[int, int]:
    """The next byte that is not white space, or 0, after its place."""
    while at < stop:
        byte = np.int64(text[_U(at)])
        if byte > 32 or not (byte == 32 or byte == 10 or byte == 13 or byte == 9):
            return at, byte  # type: ignore[return-value]
        at += 1
    return at, 0


@inline
def _digits_end(text: Array, at: int) -> int:
    """The end of a run of digits, or -1 if it is empty."""
    end, step = at, BLOCK
    while step == BLOCK:
        step = lowest(~between(text, end, 48, 57))
        end += step
    return end if end > at else -1


@inline
def _scalar_end(text: Array, at: int) -> int:
    """The end of a number or a literal, or -1."""
    first = at + (text[_U(at)] == 45)
    if text[_U(first)] > 57:
        for i in range(0 if first == at else len(_LITERALS) - 1, len(_LITERALS)):
            if (word(text, first) ^ _LITERALS[i, 0]) << _U(64) - _U(8) * _LITERALS[i, 1] == _U(0):
                return first + np.int64(_LITERALS[i, 1])  # type: ignore[no-any-return]
        return -1
    at = first + 1 if text[_U(first)] == 48 else _digits_end(text, first)
    if at >= 0 and text[_U(at)] == 46:
        at = _digits_end(text, at + 1)
    if at >= 0 and text[_U(at)] | 32 == 101:
        at = _digits_end(text, at + 1 + (text[at + 1] == 43 or text[at + 1] == 45))
    return at


@inline
def _hashed(digest: np.uint64, text: Array, start: int, stop: int) -> np.uint64:
    for at in range(start, stop):
        digest = (digest ^ _U(text[_U(at)])) * _FACTOR
    return digest


@inline
def _with_place(digest: np.uint64, place: int) -> np.uint64:
    """The hash, continued with the digits of a place in a list."""
    power = 1
    while 10 * power <= place:
        power *= 10
    while power:
        digest, power = (digest ^ _U(48 + place // power % 10)) * _FACTOR, power // 10
    return digest


@inline
def _place(table: Array, digest: np.uint64) -> np.uint64:
    """The row of the table that holds a hash and its number from 1, or else the free row for it."""
    last = _U(len(table) - 1)
    place = (digest ^ digest >> _U(32)) & last
    while table[place, 1] and table[place, 0] != digest:
        place = (place + _U(1)) & last
    return place


@loop
def _fill(offsets: Array, names: Array, table: Array) -> None:
    for i in range(len(offsets) - 1):
        digest = _hashed(_SEED, names, offsets[i], offsets[i + 1])
        place = _place(table, digest)
        table[place, 0], table[place, 1] = digest, i + 1


@inline
def _record(text: Array, at: int, stop: int, work: _Work, spans: Array) -> int:
    """For each open bracket, the stack has its closer, its field, its path's hash or 0, and a count."""
    (table, deepest, in_lists, stack, key), depth = work, 0
    while True:
        at, byte = _next(text, at, stop)
        field, path = -1, _SEED if depth == 0 else _U(0)
        if depth and stack[depth, 0] == 125:
            end, escaped = string_end(text, at + 1, stop) if byte == 34 else (-1, False)
            if end < 0:
                return at
            if stack[depth, 2] and depth <= deepest:
                if escaped:
                    path = _hashed(_U(stack[depth, 2]), key, 0, unescape(text, at + 1, end, key, 0))
                else:
                    path = _hashed(_U(stack[depth, 2]), text, at + 1, end)
                field = np.int64(table[_place(table, path), 1]) - 1  # type: ignore[assignment]
                path = (path ^ _U(46)) * _FACTOR
            at, byte = _next(text, end + 1, stop)
            if byte != 58:
                return at
            at, byte = _next(text, at + 1, stop)
        elif in_lists and 1 < depth <= deepest and stack[depth, 2]:
            path = _with_place(_U(stack[depth, 2]), stack[depth, 3])
            field = np.int64(table[_place(table, path), 1]) - 1  # type: ignore[assignment]
            path = (path ^ _U(46)) * _FACTOR
            stack[depth, 3] += 1
        if field >= 0:
            spans[field, 0] = at
        if byte == 91 or byte == 123:
            if depth == MAX_DEPTH:
                return TOO_DEEP
            depth += 1
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = byte + 2, field, np.int64(path)
            stack[depth, 3] = 0
            at, byte = _next(text, at + 1, stop)
            if byte != stack[depth, 0]:
                continue
        else:
            end = string_end(text, at + 1, stop)[0] if byte == 34 else _scalar_end(text, at)
            if not 0 <= end <= stop:
                return at
            if field >= 0:
                spans[field, 1] = end + (byte == 34)
            at, byte = _next(text, end + (byte == 34), stop)
        while depth and byte == stack[depth, 0]:
            if stack[depth, 1] >= 0:
                spans[stack[depth, 1], 1] = at + 1
            depth -= 1
            at, byte = _next(text, at + 1, stop)
        if depth == 0:
            return SOUND if at == stop else RUNS_ON if byte == 34 or byte == 91 or byte == 123 else at
        if byte != 44:
            return at
        at += 1


@loop
def _walk(text: Array, records: Array, work: _Work, spans: Array, verdicts: Array) -> None:
    for i in range(len(records)):
        verdicts[i] = _record(text, records[i, 0], records[i, 1], work, spans[i])


@loop
def _elements(text: Array, size: int, listed: bool, stops: Array) -> tuple[int, int, int]:
    count = depth = 0
    quoted, escaped = False, -1
    for block in range(0, size, BLOCK):
        commas, ends = between(text, block, 44, 44), between(text, block, 10, 10)
        marks = between(text, block, 34, 34) | between(text, block, 91, 93)
        marks |= between(text, block, 123, 123) | between(text, block, 125, 125)
        unseen = ~_U(0)
        while True:
            events = (marks | (ends if quoted else commas if depth == 0 else _U(0))) & unseen
            if not events:
                break
            at, unseen = block + lowest(events), ~(events ^ (events - _U(1)))
            byte, stop = text[_U(at)], -1
            if at >= size or at == escaped:
                continue
            if byte == 34:
                quoted = not quoted
            elif quoted:
                if byte == 10:
                    return count, at, TORN
                escaped = at + 1 if byte == 92 else escaped
            elif byte == 91 or byte == 123:
                depth += 1
            elif byte == 93 or byte == 125:
                if depth == 0:
                    return count, at, CLOSED
                depth -= 1
                stop = at + 1 if depth == 0 and not listed else -1
            elif byte == 44 and listed:
                stop = at
            if stop >= 0:
                if count < len(stops):
                    stops[count] = stop
                count += 1
    return count, size, OPEN


@loop
def _trim(text: Array, spans: Array) -> None:
    for i in range(len(spans)):
        start, stop = _next(text, spans[i, 0], spans[i, 1])[0], spans[i, 1]
        while start < stop and _next(text, stop - 1, stop)[0] == stop:
            stop -= 1
        spans[i, 0], spans[i, 1] = start, stop
