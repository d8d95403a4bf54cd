"""The text of a log record that its template is made from.

Escapes are decoded, colour codes are dropped, and a lone CR becomes a line feed.
Of the lines after the first, only the words that tell one failure from another are kept, each after a line
feed: the names of exceptions, a status, and words of failure.
"""

import numpy as np

from streamcore.compute.kernels import Array, inline, loop
from streamcore.items.columns import Ragged
from streamcore.logs.masking.fields import FIELD, is_exception, split_fields
from streamcore.logs.masking.vocabulary import (
    ERROR_LEVEL,
    FAILURE,
    HTTP_STATUS,
    REASON,
    STATE,
    VOCABULARY,
    Vocabulary,
    has_at,
    is_capital,
    is_digit,
    literal,
)
from streamcore.logs.records import CAUSED_BY, GOROUTINE, TRACEBACK

_ESCAPE = 27
_BACKSLASH = ord("\\")
_HASH = ord("#")
_QUOTE = ord('"')
_LINE_FEED = ord("\n")
_RETURN = ord("\r")
_INNER_FEED = 30
"""Stands for an escaped line feed. What it continues ends with the quoted string."""
_MOST_NAMES = 8
_FIELDS_WITHIN = 400
"""Only this many bytes of a later line are searched."""

_HEX_ESCAPE = literal("\\x1b[")
_OCTAL_ESCAPE = literal("\\033[")
_SYSLOG_ESCAPE = literal("#033[")
_FRAME = literal("at ")


def plain_text(records: Ragged) -> Ragged:
    has_escapes, has_later_lines = _survey(records.offsets, records.values)
    if has_escapes:
        offsets, out = _room_for(records)
        _unescape(records.offsets, records.values, offsets, out)
        records = Ragged("bytes", offsets, out[: offsets[-1]])
    if has_escapes or has_later_lines:
        offsets, out = _room_for(records)
        fields = np.empty(_FIELDS_WITHIN + 1, FIELD)
        _shorten(records.offsets, records.values, VOCABULARY, fields, offsets, out)
        records = Ragged("bytes", offsets, out[: offsets[-1]])
    return records


def _room_for(records: Ragged) -> tuple[Array, Array]:
    return np.zeros(len(records) + 1, np.int64), np.empty(len(records.values), np.uint8)


@loop
def _survey(offsets: Array, text: Array) -> tuple[bool, bool]:
    """Whether any record may have an escape or a lone CR, and whether any has several lines."""
    escapes = False
    feeds = 0
    for at in range(len(text)):
        byte = text[at]
        escapes |= (byte == _BACKSLASH) | (byte == _ESCAPE) | (byte == _INNER_FEED)
        feeds += byte == _LINE_FEED
    for at in range(len(text) - 1):
        escapes |= (text[at] == _RETURN) & (text[at + 1] != _LINE_FEED)
    for at in range(len(text) - 4):
        escapes |= (text[at] == _HASH) & (text[at + 4] == ord("["))
    for record in range(len(offsets) - 1):
        feeds -= offsets[record + 1] > offsets[record] and text[offsets[record + 1] - 1] == _LINE_FEED
    return escapes, feeds > 0


@loop
def _unescape(starts: Array, text: Array, offsets: Array, out: Array) -> None:
    for record in range(len(starts) - 1):
        size = offsets[record]
        at = starts[record]
        end = starts[record + 1]
        in_string = False
        while at < end:
            byte = text[np.uint64(at)]
            if byte == _RETURN and at + 1 < end and text[at + 1] != _LINE_FEED:
                byte = _LINE_FEED
            if byte != _BACKSLASH and byte != _ESCAPE and byte != _HASH:
                in_string ^= byte == _QUOTE
                out[np.uint64(size)] = byte
                size += 1
                at += 1
                continue
            after_colour = _end_of_colour(text, at, end)
            code = _code_point(text, at, end)
            meant = _meant_by(text[at + 1]) if byte == _BACKSLASH and in_string and at + 1 < end else 0
            if after_colour:
                at = after_colour
            elif code >= 0:
                follows_high_half = size - offsets[record] >= 3 and out[size - 3] >= 0xF0
                size = _write_character(code, follows_high_half, out, size)
                at += 6
            elif meant:
                out[size] = meant
                size += 1
                at += 2
            else:
                out[size] = byte
                size += 1
                at += 1
        offsets[record + 1] = size


@inline
def _end_of_colour(text: Array, at: int, end: int) -> int:
    """Where a terminal's code such as ESC[31m ends, however its ESC is spelt. 0 if none starts here."""
    if text[at] == _ESCAPE and at + 1 < end and text[at + 1] == ord("["):
        at += 2
    elif _code_point(text, at, end) == _ESCAPE and at + 6 < end and text[at + 6] == ord("["):
        at += 7
    elif (
        has_at(text, at, end, _HEX_ESCAPE)
        or has_at(text, at, end, _OCTAL_ESCAPE)
        or has_at(text, at, end, _SYSLOG_ESCAPE)
    ):
        at += len(_HEX_ESCAPE)
    else:
        return 0
    while at < end and ord("0") <= text[at] <= ord("?"):
        at += 1
    return min(at + 1, end)


@inline
def _code_point(text: Array, at: int, end: int) -> int:
    """The number in an escape such as \\u0437, or -1."""
    if at + 6 > end or text[at] != _BACKSLASH or text[at + 1] != ord("u"):
        return -1
    code = 0
    for place in range(at + 2, at + 6):
        letter = text[place] | 32
        if is_digit(text[place]):
            code = 16 * code + text[place] - ord("0")
        elif ord("a") <= letter <= ord("f"):
            code = 16 * code + letter - ord("a") + 10
        else:
            return -1
    return code


@inline
def _write_character(code: int, follows_high_half: bool, out: Array, size: int) -> int:
    """Append the character in UTF-8. The second half of a surrogate pair completes the first."""
    if code < 0x80:
        out[size] = ord("'") if code == _QUOTE else code
        return size + 1
    if code < 0x800:
        out[size] = 0xC0 | code >> 6
        out[size + 1] = 0x80 | code & 0x3F
        return size + 2
    if 0xD800 <= code < 0xDC00:
        high = code - 0xD800 + 0x40
        out[size] = 0xF0 | high >> 8
        out[size + 1] = 0x80 | high >> 2 & 0x3F
        out[size + 2] = 0x80 | (high & 3) << 4
        return size + 3
    if 0xDC00 <= code < 0xE000:
        if follows_high_half:
            out[size - 1] |= code >> 6 & 0xF
        out[size] = 0x80 | code & 0x3F
        return size + 1
    out[size] = 0xE0 | code >> 12
    out[size + 1] = 0x80 | code >> 6 & 0x3F
    out[size + 2] = 0x80 | code & 0x3F
    return size + 3


@inline
def _meant_by(escaped: int) -> int:
    """The byte that an escape in a quoted string stands for, or 0. Only the closing quote stays a quote."""
    if escaped == ord("n"):
        return _INNER_FEED
    if escaped in (ord("t"), ord("r")):
        return ord(" ")
    if escaped == _QUOTE:
        return ord("'")
    return escaped if escaped in (_BACKSLASH, ord("/")) else 0


@loop
def _shorten(
    starts: Array, text: Array, vocabulary: Vocabulary, fields: Array, offsets: Array, out: Array
) -> None:
    for record in range(len(starts) - 1):
        size = offsets[record]
        at = starts[record]
        end = starts[record + 1]
        # A first line without words, such as "{", says nothing. Then all the lines count as one.
        is_one_line = not _has_words(text, at, _find(text, at, end, _LINE_FEED), vocabulary)
        while at < end:
            byte = text[np.uint64(at)]
            at += 1
            if byte == _INNER_FEED or (byte == _LINE_FEED and not is_one_line):
                stop = end if byte == _LINE_FEED else _find(text, at, end, _QUOTE)
                follows_traceback = _ends_with_traceback(text, starts[record], at - 1)
                size = _write_names(text, at, stop, follows_traceback, vocabulary, fields, out, size)
                at = stop
            else:
                out[np.uint64(size)] = ord(" ") if byte == _LINE_FEED else byte
                size += 1
        offsets[record + 1] = size


@inline
def _has_words(text: Array, at: int, end: int, vocabulary: Vocabulary) -> bool:
    while at < end and not vocabulary.classes[text[at]]:
        at += 1
    return at < end


@inline
def _ends_with_traceback(text: Array, start: int, end: int) -> bool:
    while end > start and (text[end - 1] <= ord(" ") or text[end - 1] == ord(":")):
        end -= 1
    return end - len(TRACEBACK) >= start and has_at(text, end - len(TRACEBACK), end, TRACEBACK)


@inline
def _find(text: Array, at: int, end: int, byte: int) -> int:
    while at < end and text[np.uint64(at)] != byte:
        at += 1
    return at


@loop
def _write_names(
    text: Array,
    at: int,
    end: int,
    follows_traceback: bool,
    vocabulary: Vocabulary,
    fields: Array,
    out: Array,
    size: int,
) -> int:
    """Append the telling words of the later lines text[at:end], and return the new size."""
    names = 0
    in_trace = False
    awaits_exception = follows_traceback
    while at < end and names < _MOST_NAMES:
        start = at
        at = _end_of_line(text, at, end)
        stop = min(at, start + _FIELDS_WITHIN)
        at += 1
        first = start
        while first < stop and text[first] <= ord(" "):
            first += 1
        if has_at(text, first, stop, TRACEBACK):
            awaits_exception = True
        if has_at(text, first, stop, _FRAME) or has_at(text, first, stop, GOROUTINE):
            in_trace = True
            continue
        if awaits_exception and (first > start or has_at(text, first, stop, TRACEBACK)):
            continue
        is_cause = has_at(text, first, stop, CAUSED_BY)
        count = split_fields(text, first + is_cause * len(CAUSED_BY), stop, vocabulary, fields)
        for place in range(count):
            field = fields[place]
            is_thrown = place == 0 and (awaits_exception or is_cause or is_exception(text, field, vocabulary))
            if is_thrown or (not in_trace and not names and _tells_outcome(text, fields, place, count)):
                size = _write_name(text, field, out, size)
                names += 1
            if is_thrown:
                in_trace = True
                awaits_exception = False
    return size


@inline
def _tells_outcome(text: Array, fields: Array, place: int, count: int) -> bool:
    """Whether it is a word of failure, or a status with its reason, as in `404 Not Found`."""
    if fields[place].meaning != HTTP_STATUS or place + 1 == count:
        return bool(ERROR_LEVEL <= fields[place].meaning <= FAILURE)
    after = fields[place + 1]
    return is_capital(text[after.start]) and after.meaning in (REASON, FAILURE, STATE)


@inline
def _end_of_line(text: Array, at: int, end: int) -> int:
    while at < end and text[np.uint64(at)] != _LINE_FEED and text[np.uint64(at)] != _INNER_FEED:
        at += 1
    return at


@inline
def _write_name(text: Array, field: np.record, out: Array, size: int) -> int:
    out[size] = _LINE_FEED
    for at in range(field.start, field.stop):
        size += 1
        out[size] = text[at]
    return size + 1
