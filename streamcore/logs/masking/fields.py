"""A line of a log as its fields.

Fields end at spaces, brackets, quotes, `=,;|:` and rows of dots, and where the script changes.
A field of signs alone, such as `-` or `***`, does not count.
"""

import numpy as np

from streamcore.compute.kernels import Array, inline, loop
from streamcore.logs.masking.vocabulary import (
    ALPHABETIC,
    DIGIT,
    DOT,
    HASH_START,
    HEX,
    LOWER,
    SLASH,
    UPPER,
    WIDE,
    Vocabulary,
    extend_hash,
    has_at,
    hash_word,
    is_capital,
    literal,
    look_up,
)

FIELD = np.dtype(
    [
        ("start", np.int64),
        ("stop", np.int64),
        ("word", np.uint64),  # The hash of its bytes, in lower case.
        ("token", np.uint64),  # What it becomes in the template.
        ("seen", np.int32),  # The classes of its bytes.
        ("meaning", np.int16),
        ("is_key", np.int16),  # Whether it is the name in name=value or "name": value.
    ]
)

_URL_MARK = literal("://")
_DRIVE_MARK = literal(":\\")
_FIXED_SPACE = literal("\xa0")
_ERROR = literal("Error")
_EXCEPTION = literal("Exception")
_ERRORS_MODULE = literal(".error")
_EXCEPTIONS_MODULE = literal(".exc")


@loop
def split_fields(text: Array, start: int, end: int, vocabulary: Vocabulary, fields: Array) -> int:
    """Fill `fields` from text[start:end], and return how many there are."""
    at = start
    count = 0
    while at < end:
        kind = vocabulary.classes[text[np.uint64(at)]]
        if not kind or kind == DOT:
            at += 1
            continue
        field = fields[count]
        if kind == WIDE:
            at = _read_wide_field(text, at, end, vocabulary, field)
        else:
            at = _read_field(text, at, end, vocabulary, field)
        if field.seen & (ALPHABETIC | DIGIT | SLASH | WIDE):
            field.meaning = look_up(field.word, vocabulary)
            field.is_key = _is_key(text, field, start, end, vocabulary)
            count += 1
    return count


@inline
def _is_key(text: Array, field: np.record, start: int, end: int, vocabulary: Vocabulary) -> bool:
    if field.stop >= end or field.seen & SLASH or vocabulary.classes[text[field.start]] == DIGIT:
        return False
    after = text[field.stop]
    is_quoted = after in (ord('"'), ord("'")) and field.start > start and text[field.start - 1] == after
    return bool(
        after == ord("=") or (is_quoted and field.stop + 1 < end and text[field.stop + 1] == ord(":"))
    )


@inline
def _read_field(text: Array, start: int, end: int, vocabulary: Vocabulary, field: np.record) -> int:
    """Describe the field that starts here, and return where to look for the next."""
    at = start
    seen = 0
    word = HASH_START
    while at < end:
        byte = text[np.uint64(at)]
        kind = vocabulary.classes[byte]
        might_end = kind & (DOT | WIDE) or not kind or byte == 0xC2
        if might_end and not _goes_on(text, start, at, end, seen, vocabulary):
            break
        seen |= kind
        word = extend_hash(word, vocabulary.folded[byte])
        at += 1
    if at - start <= 4 and at < end and text[at] == ord(":"):
        address_end = _end_of_address(text, start, end, vocabulary)
        if address_end:
            at = address_end
            seen = DIGIT | HEX
    field.start = start
    field.stop = at
    field.word = word
    field.seen = seen
    return at + len(_FIXED_SPACE) if at == start else at


@inline
def _goes_on(text: Array, start: int, at: int, end: int, seen: int, vocabulary: Vocabulary) -> bool:
    """Whether a byte that might end a field is a part of it after all."""
    byte = text[np.uint64(at)]
    if byte == ord("."):
        following = vocabulary.classes[text[at + 1]] if at + 1 < end else 0
        return bool(following & ~(DOT | WIDE) or (following == DOT and seen & SLASH))
    if byte == ord(":"):
        if at == start + 1 and has_at(text, at, end, _DRIVE_MARK):
            return True
        return has_at(text, at, end, _URL_MARK) or _is_in_url(text, start, at, end, seen)
    if byte == ord("=") and seen & SLASH:
        return _has_query(text, start, at)
    if byte == 0xC2:
        return not has_at(text, at, end, _FIXED_SPACE)
    return False


@inline
def _has_query(text: Array, at: int, stop: int) -> bool:
    while at < stop and text[at] != ord("?"):
        at += 1
    return at < stop


@inline
def _is_in_url(text: Array, start: int, colon: int, end: int, seen: int) -> bool:
    """Whether a colon stands before the port of a URL."""
    if not seen & SLASH or colon + 1 == end or text[colon + 1] == ord(" "):
        return False
    at = start
    while text[at] != ord(":"):
        at += 1
    return at < colon


@inline
def _end_of_address(text: Array, at: int, end: int, vocabulary: Vocabulary) -> int:
    """Where a MAC or IPv6 address that starts here ends, or 0. Some of its parts may have no digit."""
    colons = 0
    is_shortened = False
    while at < end and (text[at] == ord(":") or vocabulary.classes[text[at]] & (DIGIT | HEX)):
        if text[at] == ord(":"):
            colons += 1
            is_shortened = is_shortened or text[at - 1] == ord(":")
        at += 1
    ends_in_a_word = at < end and vocabulary.classes[text[at]] & ALPHABETIC
    return at if (colons >= 5 or is_shortened) and not ends_in_a_word else 0


@inline
def _read_wide_field(text: Array, start: int, end: int, vocabulary: Vocabulary, field: np.record) -> int:
    """A script without spaces would lose a whole sentence to one digit, so a change of script ends it."""
    at = start
    while at < end and vocabulary.classes[text[at]] == WIDE and not _is_wide_sign(text, at, end):
        at += 1
        while at < end and text[at] & 0xC0 == 0x80:
            at += 1
    field.start = start
    field.stop = at
    field.word = hash_word(text, start, at, vocabulary)
    field.seen = WIDE if at > start else 0
    return at if at > start else start + 3


@inline
def _is_wide_sign(text: Array, at: int, end: int) -> bool:
    """Whether this is a dash, a curved quote, a line of a box, or Chinese or Japanese punctuation."""
    if at + 2 >= end or text[at + 2] < 0x80:
        return False
    first = text[at]
    second = text[at + 1]
    if first == 0xE2:
        return bool(second in (0x80, 0x94, 0x95))
    return bool(
        (first == 0xE3 and second == 0x80) or (first == 0xEF and second == 0xBC and text[at + 2] < 0xA0)
    )


@inline
def is_class_name(text: Array, field: np.record, vocabulary: Vocabulary) -> bool:
    """Whether it is like `psycopg2.errors.DiskFull`: a dotted name that ends in a capitalised word."""
    if field.seen & (DOT | UPPER | LOWER | SLASH) != DOT | UPPER | LOWER:
        return False
    at = field.stop
    while vocabulary.classes[text[at - 1]] & ALPHABETIC and at > field.start:
        at -= 1
    starts_with_letter = vocabulary.classes[text[field.start]] & ALPHABETIC
    return bool(
        starts_with_letter and at + 2 < field.stop and text[at - 1] == ord(".") and is_capital(text[at])
    )


@inline
def is_exception(text: Array, field: np.record, vocabulary: Vocabulary) -> bool:
    """Whether it ends in Error or Exception, or is a class in a module of errors."""
    if field.seen & (UPPER | LOWER | SLASH) != UPPER | LOWER or field.meaning:
        return False
    if has_at(text, field.stop - len(_ERROR), field.stop, _ERROR):
        return True
    if has_at(text, field.stop - len(_EXCEPTION), field.stop, _EXCEPTION):
        return True
    if not is_class_name(text, field, vocabulary):
        return False
    for at in range(field.start, field.stop - 4):
        if text[at] != ord(".") or text[at + 1] != ord("e"):
            continue
        if has_at(text, at, field.stop, _ERRORS_MODULE) or has_at(text, at, field.stop, _EXCEPTIONS_MODULE):
            return True
    return False
