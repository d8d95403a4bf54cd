"""JSON text, checked and taken apart in place.

Arrow's JSON reader refuses a whole block for one broken line or one field that changes its type, and reads
neither arrays nor strings as records. Like Python's, this one takes NaN, Infinity and a raw tab in a string.
"""

# In a kernel, `byte in (A, B)` would be a loop over a tuple.
# ruff: noqa: SIM109

from collections.abc import Sequence

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.connectors.formats.json.strings import string_end, unescape
from streamcore.connectors.formats.scanning.characters import (
    BACKSLASH,
    CARRIAGE_RETURN,
    CLOSE_BRACE,
    CLOSE_BRACKET,
    COLON,
    COMMA,
    DOT,
    LETTER_E,
    LINE_FEED,
    LOWER_CASE_BIT,
    MINUS,
    NINE,
    OPEN_BRACE,
    OPEN_BRACKET,
    PLUS,
    QUOTE,
    SPACE,
    TAB,
    ZERO,
)
from streamcore.connectors.formats.scanning.vectorised import (
    BLOCK,
    between,
    lowest,
    matching,
    word,
)
from streamcore.connectors.tables.values import MAX_DEPTH
from streamcore.items.columns import Array, Ragged, frozen

SOUND = -1
TOO_DEEP = -2
RUNS_ON = -3
"""A record's verdict, unless that is the place of its first wrong byte."""
OPEN, CLOSED, TORN = range(3)
"""A search for elements ends with the text, at the bracket that closes them, or at a line end in a string."""

_Work = tuple[Array, int, bool, Array, Array]  # What `FieldPaths` holds, a stack, and room for one key.
_CLOSER, _FIELD, _PATH, _COUNT = range(4)
"""For each open bracket, the stack holds the byte that closes it, the field that it starts or -1, the hash of
its path or 0 if nothing within is wanted, and the number of values that a list has had so far."""
_START, _STOP = range(2)
_BROKEN = -1
_U = np.uint64
_SEED = _U(0xCBF29CE484222325)
_FACTOR = _U(0x100000001B3)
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
    verdicts = np.empty(len(records), np.int64)
    spans = np.zeros((len(records), paths.count, 2), np.int64)
    stack = np.empty((MAX_DEPTH + 1, 4), np.int64)
    key = np.empty(np.diff(records).max(initial=0), np.uint8)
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


def trim_spans(text: Array, starts: Array, stops: Array) -> Array:
    """Spans without their outer white space."""
    spans = np.stack([starts, stops], axis=1)
    _trim(text, spans)
    return spans


@inline
def _next(text: Array, at: int, stop: int) -> tuple[int, int]:
    """The next byte that is not white space, or 0, after its place."""
    while at < stop:
        byte = np.int64(text[_U(at)])
        if byte > SPACE or not (byte == SPACE or byte == LINE_FEED or byte == CARRIAGE_RETURN or byte == TAB):
            return at, byte  # type: ignore[return-value]
        at += 1
    return at, 0


@inline
def _digits_end(text: Array, at: int) -> int:
    """The end of a run of digits, or -1 if it is empty."""
    end = at
    step = BLOCK
    while step == BLOCK:
        step = lowest(~between(text, end, ZERO, NINE))
        end += step
    return end if end > at else -1


@inline
def _scalar_end(text: Array, at: int) -> int:
    """The end of a number or a literal, or -1."""
    first = at + (text[_U(at)] == MINUS)
    if text[_U(first)] > NINE:
        for i in range(0 if first == at else len(_LITERALS) - 1, len(_LITERALS)):
            if (word(text, first) ^ _LITERALS[i, 0]) << _U(64) - _U(8) * _LITERALS[i, 1] == _U(0):
                return first + np.int64(_LITERALS[i, 1])  # type: ignore[no-any-return]
        return -1
    at = first + 1 if text[_U(first)] == ZERO else _digits_end(text, first)
    if at >= 0 and text[_U(at)] == DOT:
        at = _digits_end(text, at + 1)
    if at >= 0 and text[_U(at)] | LOWER_CASE_BIT == LETTER_E:
        at = _digits_end(text, at + 1 + (text[at + 1] == PLUS or text[at + 1] == MINUS))
    return at


@inline
def _hash_bytes(digest: np.uint64, text: Array, start: int, stop: int) -> np.uint64:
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
        digest = (digest ^ _U(ZERO + place // power % 10)) * _FACTOR
        power = power // 10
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
        digest = _hash_bytes(_SEED, names, offsets[i], offsets[i + 1])
        place = _place(table, digest)
        table[place, 0], table[place, 1] = digest, i + 1


@inline
def _look_up(table: Array, path: np.uint64) -> tuple[int, np.uint64]:
    """The field with this hash, or -1, and the hash from which the names of the fields within it go on."""
    field: int = np.int64(table[_place(table, path), 1]) - 1  # type: ignore[assignment]
    return field, (path ^ _U(DOT)) * _FACTOR


@inline
def _start_value(text: Array, at: int, stop: int, work: _Work, depth: int) -> tuple[int, int, int, np.uint64]:
    """Move to the next value, past its key if it has one.

    It gives the value's place and first byte, and what `_look_up` says of it. If the key is broken, it gives
    the wrong byte's place and `_BROKEN`.
    """
    table, deepest, in_lists, stack, key = work
    at, byte = _next(text, at, stop)
    if depth == 0:
        return at, byte, -1, _SEED
    field = -1
    path = _U(0)
    outer = _U(stack[depth, _PATH])
    may_be_wanted = outer != _U(0) and depth <= deepest
    if stack[depth, _CLOSER] == CLOSE_BRACKET:
        if in_lists and depth > 1 and may_be_wanted:
            field, path = _look_up(table, _with_place(outer, stack[depth, _COUNT]))
            stack[depth, _COUNT] += 1
        return at, byte, field, path
    end, escaped = string_end(text, at + 1, stop) if byte == QUOTE else (-1, False)
    if end < 0:
        return at, _BROKEN, field, path
    if may_be_wanted:
        if escaped:
            path = _hash_bytes(outer, key, 0, unescape(text, at + 1, end, key, 0))
        else:
            path = _hash_bytes(outer, text, at + 1, end)
        field, path = _look_up(table, path)
    at, byte = _next(text, end + 1, stop)
    if byte != COLON:
        return at, _BROKEN, field, path
    at, byte = _next(text, at + 1, stop)
    return at, byte, field, path


@inline
def _simple_value_end(text: Array, at: int, stop: int, byte: int) -> int:
    """The end of the string, number or literal that starts with `byte`, or -1."""
    if byte == QUOTE:
        quote = string_end(text, at + 1, stop)[0]
        return quote + 1 if quote >= 0 else -1
    end = _scalar_end(text, at)
    return end if end <= stop else -1


@inline
def _verdict(at: int, stop: int, byte: int, depth: int) -> int:
    """For a record that cannot go on after a value, since `byte` is no comma or no bracket is open."""
    if depth > 0:
        return at
    if at == stop:
        return SOUND
    return RUNS_ON if byte == QUOTE or byte == OPEN_BRACKET or byte == OPEN_BRACE else at


@inline
def _push(stack: Array, depth: int, bracket: int, field: int, path: np.uint64) -> None:
    stack[depth, _CLOSER] = CLOSE_BRACKET if bracket == OPEN_BRACKET else CLOSE_BRACE
    stack[depth, _FIELD] = field
    stack[depth, _PATH] = np.int64(path)
    stack[depth, _COUNT] = 0


@inline
def _note(spans: Array, field: int, side: int, at: int) -> None:
    if field >= 0:
        spans[field, side] = at


@inline
def _record(text: Array, at: int, stop: int, work: _Work, spans: Array) -> int:
    """Check one record, a value at a time, and note the spans of the wanted fields. It gives the verdict."""
    stack = work[3]
    depth = 0
    while True:
        at, byte, field, path = _start_value(text, at, stop, work, depth)
        if byte == _BROKEN:
            return at
        _note(spans, field, _START, at)
        if byte == OPEN_BRACKET or byte == OPEN_BRACE:
            if depth == MAX_DEPTH:
                return TOO_DEEP
            depth += 1
            _push(stack, depth, byte, field, path)
            at, byte = _next(text, at + 1, stop)
            if byte != stack[depth, _CLOSER]:
                continue
        else:
            end = _simple_value_end(text, at, stop, byte)
            if end < 0:
                return at
            _note(spans, field, _STOP, end)
            at, byte = _next(text, end, stop)
        while depth and byte == stack[depth, _CLOSER]:
            _note(spans, stack[depth, _FIELD], _STOP, at + 1)
            depth -= 1
            at, byte = _next(text, at + 1, stop)
        if depth == 0 or byte != COMMA:
            return _verdict(at, stop, byte, depth)
        at += 1


@loop
def _walk(text: Array, records: Array, work: _Work, spans: Array, verdicts: Array) -> None:
    for i in range(len(records)):
        verdicts[i] = _record(text, records[i, 0], records[i, 1], work, spans[i])


@loop
def _elements(text: Array, size: int, listed: bool, stops: Array) -> tuple[int, int, int]:
    count = depth = 0
    quoted = False
    escaped = -1
    for block in range(0, size, BLOCK):
        commas = matching(text, block, COMMA)
        ends = matching(text, block, LINE_FEED)
        marks = matching(text, block, QUOTE) | between(text, block, OPEN_BRACKET, CLOSE_BRACKET)
        marks |= matching(text, block, OPEN_BRACE) | matching(text, block, CLOSE_BRACE)
        unseen = ~_U(0)
        while True:
            events = (marks | (ends if quoted else commas if depth == 0 else _U(0))) & unseen
            if not events:
                break
            at = block + lowest(events)
            unseen = ~(events ^ (events - _U(1)))
            byte = text[_U(at)]
            stop = -1
            if at >= size or at == escaped:
                continue
            if byte == QUOTE:
                quoted = not quoted
            elif quoted:
                if byte == LINE_FEED:
                    return count, at, TORN
                escaped = at + 1 if byte == BACKSLASH else escaped
            elif byte == OPEN_BRACKET or byte == OPEN_BRACE:
                depth += 1
            elif byte == CLOSE_BRACKET or byte == CLOSE_BRACE:
                if depth == 0:
                    return count, at, CLOSED
                depth -= 1
                stop = at + 1 if depth == 0 and not listed else -1
            elif byte == COMMA and listed:
                stop = at
            if stop >= 0:
                if count < len(stops):
                    stops[count] = stop
                count += 1
    return count, size, OPEN


@loop
def _trim(text: Array, spans: Array) -> None:
    for i in range(len(spans)):
        start = _next(text, spans[i, 0], spans[i, 1])[0]
        stop = spans[i, 1]
        while start < stop and _next(text, stop - 1, stop)[0] == stop:
            stop -= 1
        spans[i, 0], spans[i, 1] = start, stop
