"""A log line as its phrases, once its variable parts are masked: each run of three words, and the whole.

Fields end at spaces, brackets, quotes, `=,;|` and rows of dots. A field is variable if it holds a digit, or
is a path, a host name, a hexadecimal number, a month or a weekday. A run of variable fields counts as one
word, and so do the start and the end of the line. The hashes are part of the stored format.
"""

from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.errors import InputError
from streamcore.items.columns import Array, Ragged, frozen
from streamcore.items.hashing import mix

_DIGIT, _HEX, _LETTER, _SLASH, _COLON, _DOT, _SIGN, _FOREIGN = (1 << bit for bit in range(8))
_WORDY = _HEX | _LETTER | _FOREIGN
_START, _PRIME = 0xCBF29CE484222325, 0x100000001B3
_EDGE, _MASK = np.uint64(1), np.uint64(2)
_ESCAPE = 27
_DATE, _METHOD, _DOMAIN = 1, 2, 3
_KNOWN = {
    _DATE: "jan feb mar apr may jun jul aug sep oct nov dec january february march april june july august "
    "september october november december mon tue wed thu fri sat sun monday tuesday wednesday thursday "
    "friday saturday sunday am pm",
    _METHOD: "get post put patch delete head options",
    _DOMAIN: ".com .net .org .edu .gov",
}
_SLOTS = 1024


class _Tables(NamedTuple):
    """What each byte is, and a hash table of the known words."""

    classes: Array
    words: Array
    meanings: Array


def _class(character: str) -> int:
    if not character.isascii():
        return _FOREIGN
    if not character.isprintable() or character in " []{}()<>\"'`=,;|":
        return 0
    if character.isalnum() or character == "_":
        return _DIGIT if character.isdigit() else _HEX if character in "abcdefABCDEF" else _LETTER
    return {"/": _SLASH, "\\": _SLASH, ":": _COLON, ".": _DOT}.get(character, _SIGN)


def _tables() -> _Tables:
    words, meanings = np.zeros(_SLOTS, np.uint64), np.zeros(_SLOTS, np.uint8)
    for meaning, listed in _KNOWN.items():
        for word in listed.split():
            digest = _START
            for byte in word.encode():
                digest = (digest ^ byte) * _PRIME % 2**64
            slot = digest % _SLOTS
            while words[slot]:
                slot = (slot + 1) % _SLOTS
            words[slot], meanings[slot] = digest, meaning
    classes = np.array([_class(chr(byte)) for byte in range(256)], np.uint8)
    return _Tables(frozen(classes), frozen(words), frozen(meanings))


_TABLES = _tables()


def phrases(lines: Ragged, mask: str = "") -> Ragged:
    """The elements of each line's UTF-8 bytes. A field is also variable where the pattern `mask` matches."""
    lines = _masked(lines, mask) if mask else lines
    offsets = np.zeros(len(lines) + 1, np.int64)
    # No byte starts more than one element. Only the pages that are written to take memory.
    out = np.empty(len(lines.values) + 2 * len(lines), np.uint64)
    _scan(lines.offsets, lines.values, _TABLES, offsets, out)
    return Ragged("log", offsets, out[: offsets[-1]].copy())


def _masked(lines: Ragged, mask: str) -> Ragged:
    """With a digit in place of each match."""
    import pyarrow as pa
    import pyarrow.compute as pc

    buffers = [None, pa.py_buffer(lines.offsets), pa.py_buffer(lines.values)]
    try:
        if pc.match_substring_regex(pa.array([""]), mask)[0].as_py():
            raise InputError(f"the mask {mask} matches the empty text", "Use + in place of *.")
        masked = pc.replace_substring_regex(
            pa.Array.from_buffers(pa.large_string(), len(lines), buffers), mask, "0"
        )
    except pa.ArrowInvalid as error:
        raise InputError(
            f"the mask {mask} cannot be used: {error}", "Write it in the syntax of RE2."
        ) from None
    offsets = np.frombuffer(masked.buffers()[1], np.int64, len(lines) + 1)
    return Ragged("bytes", offsets, np.frombuffer(masked.buffers()[2], np.uint8, offsets[-1]))


@loop
def _scan(starts: Array, text: Array, tables: _Tables, offsets: Array, out: Array) -> None:
    count = 0
    for line in range(len(starts) - 1):
        at, end = starts[line], starts[line + 1]
        first = second = whole = route = _EDGE
        fields_since_route = 9
        while at < end:
            if not tables.classes[text[np.uint64(at)]] & ~(_COLON | _DOT):
                at = _after_colour(text, at, end) if text[np.uint64(at)] == _ESCAPE else at + 1
                continue
            if _is_fixed_space(text, at, end):
                at += 2
                continue
            start = at
            at, stop, seen = _field(text, start, end, tables.classes)
            if not seen & (_WORDY | _DIGIT | _SLASH):
                continue
            # In a web server's log, the kind of event lies in the request's path and its status.
            fields_since_route += 1
            if tables.classes[text[start]] == _SLASH and _meaning(tables, second) == _METHOD:
                route, fields_since_route = _route(text, start, stop, tables.classes, second), 0
                out[count] = route
                count += 1
                while at < end and text[at] != ord(" ") and text[at] != ord('"'):  # The query is variable.
                    at += 1
            elif fields_since_route == 2 and seen == _DIGIT and stop - start == 3:
                out[count] = mix(route + _hash(text, start, stop))
                count += 1
            word = _MASK if seen & _DIGIT else _word(text, start, stop, seen, tables)
            if word != _MASK or second != _MASK:
                out[count] = _phrase(first, second, word)
                first, second, whole, count = second, word, mix(whole + word), count + 1
        # With the whole line as an element, no repeat is picked while a different line is left.
        out[count], out[count + 1] = _phrase(first, second, _EDGE), whole
        count += 2
        offsets[line + 1] = count


@inline
def _phrase(first: np.uint64, second: np.uint64, third: np.uint64) -> np.uint64:
    return mix(mix(mix(first) + second) + third)


@inline
def _field(text: Array, at: int, end: int, classes: Array) -> tuple[int, int, int]:
    """Where the field ends, where it ends without a closing "." or ":", and the classes of its bytes."""
    start, seen = at, np.uint8(0)
    # Scripts without spaces would lose a whole sentence to one digit, so a change of script ends a field.
    foreign = classes[text[np.uint64(at)]] & _FOREIGN
    while at < end:
        kind = classes[text[np.uint64(at)]]
        if not kind or kind & _FOREIGN != foreign or (foreign and _is_fixed_space(text, at, end)):
            break
        # The name in "memory:1024" is a field of its own.
        if kind == _COLON and not seen & ~_WORDY and at + 1 < end and classes[text[at + 1]] == _DIGIT:
            break
        if kind == _DOT and not seen & _SLASH and at + 1 < end and classes[text[at + 1]] == _DOT:
            break
        seen |= kind
        at += 1
    stop = at
    while stop > start + 1 and classes[text[np.uint64(stop - 1)]] & (_COLON | _DOT):
        stop -= 1
    return at, stop, int(seen)


@inline
def _word(text: Array, start: int, stop: int, seen: int, tables: _Tables) -> np.uint64:
    """The hash of a field that has no digit, or the mask."""
    if seen & _SLASH:
        slashes = 0
        for at in range(start, stop):
            slashes += tables.classes[text[at]] == _SLASH
        if slashes > 1 or tables.classes[text[start]] == _SLASH:
            return _MASK
    if seen == _HEX and stop - start >= 6:
        return _MASK
    if seen & _DOT and stop - start > 4 and _meaning(tables, _hash(text, stop - 4, stop)) == _DOMAIN:
        return _MASK
    word = _hash(text, start, stop)
    return _MASK if _meaning(tables, word) == _DATE else word


@inline
def _route(text: Array, at: int, stop: int, classes: Array, method: np.uint64) -> np.uint64:
    """The hash of a request's path, without its query and without the parts that hold a digit."""
    route = method
    while at < stop and text[at] != ord("?"):
        start, seen = at, np.uint8(0)
        at += 1
        while at < stop and classes[text[at]] != _SLASH and text[at] != ord("?"):
            seen |= classes[text[at]]
            at += 1
        route = mix(route + (_MASK if seen & _DIGIT else _hash(text, start, at)))
    return route


@inline
def _hash(text: Array, start: int, stop: int) -> np.uint64:
    digest = np.uint64(_START)
    for at in range(start, stop):
        digest = (digest ^ np.uint64(text[np.uint64(at)] | 32)) * np.uint64(_PRIME)  # 32 makes it lower case.
    return digest


@inline
def _meaning(tables: _Tables, word: np.uint64) -> int:
    slot = word % np.uint64(_SLOTS)
    while tables.words[slot] and tables.words[slot] != word:
        slot = (slot + np.uint64(1)) % np.uint64(_SLOTS)
    return int(tables.meanings[slot])


@inline
def _is_fixed_space(text: Array, at: int, end: int) -> bool:
    return bool(text[np.uint64(at)] == 0xC2 and at + 1 < end and text[at + 1] == 0xA0)


@inline
def _after_colour(text: Array, at: int, end: int) -> int:
    """A terminal's colour code, such as ESC[31m, would join the next word and put a digit in it."""
    stop = at + 2
    while stop < end and ord("0") <= text[stop] <= ord(";"):
        stop += 1
    return stop + 1 if stop < end and text[at + 1] == ord("[") else at + 1
