"""Log records as templates, in the form that `streamcore.logs.tokens` describes."""

from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import Array, inline, loop
from streamcore.errors import InputError
from streamcore.items.columns import Ragged
from streamcore.logs.masking import vocabulary as known
from streamcore.logs.masking.fields import FIELD, split_fields
from streamcore.logs.masking.phrases import JOINED, is_fixed, join_bracketed_names, read_request
from streamcore.logs.masking.plain import plain_text
from streamcore.logs.masking.vocabulary import LOWER, VOCABULARY, Vocabulary, hash_word, is_digit, is_level
from streamcore.logs.masking.words import mask_fields
from streamcore.logs.tokens import (
    ERROR,
    KEYWORD,
    KIND,
    ROUTINE,
    VARIABLE,
    WARNING,
    severity_token,
    token_of,
)

_LONGEST_LINE = 2**14
"""The bytes of a line that count towards its template."""
_MOST_KEYS = 128


class Masked(NamedTuple):
    """Templates, and where their tokens came from."""

    templates: Ragged
    text: Ragged
    """The records' `plain_text`."""
    spans: Array
    """For each token, its start and stop in `text.values`. A severity's span is empty."""


def templates_of(records: Ragged, mask: str = "") -> Ragged:
    """The template of each record's UTF-8 bytes. Any field that the pattern `mask` touches is a variable."""
    return _mask(records, mask, keeps_spans=False).templates


def templates_with_spans(records: Ragged, mask: str = "") -> Masked:
    return _mask(records, mask, keeps_spans=True)


def _mask(records: Ragged, mask: str, keeps_spans: bool) -> Masked:
    text = plain_text(_replace_matches(records, mask) if mask else records)
    offsets = np.zeros(len(text) + 1, np.int64)
    # No byte starts more than one token. Only the pages that are written to take memory.
    tokens = np.empty(len(text.values) + len(text), np.uint64)
    spans = np.empty((len(tokens) if keeps_spans else 0, 2), np.int64)
    fields = np.empty(_LONGEST_LINE + 1, FIELD)
    keys = np.empty(_MOST_KEYS, np.int64)
    _mask_records(text.offsets, text.values, VOCABULARY, fields, keys, offsets, tokens, spans)
    tokens.resize(offsets[-1], refcheck=False)
    return Masked(Ragged(KIND, offsets, tokens), text, spans[: offsets[-1]])


def _replace_matches(records: Ragged, mask: str) -> Ragged:
    """With a number in place of each match. It has a dot, so that it is never taken for a code."""
    import pyarrow as pa
    import pyarrow.compute as pc

    buffers = [None, pa.py_buffer(records.offsets), pa.py_buffer(records.values)]
    try:
        if pc.match_substring_regex(pa.array([""]), mask)[0].as_py():
            raise InputError(f"the mask {mask} matches the empty text", "Use + in place of *.")
        strings = pa.Array.from_buffers(pa.large_string(), len(records), buffers)
        replaced = pc.replace_substring_regex(strings, mask, "0.0")
    except pa.ArrowInvalid as error:
        raise InputError(
            f"the mask {mask} cannot be used: {error}", "Write it in the syntax of RE2."
        ) from None
    offsets = np.frombuffer(replaced.buffers()[1], np.int64, len(records) + 1)
    return Ragged("bytes", offsets, np.frombuffer(replaced.buffers()[2], np.uint8, offsets[-1]))


@loop
def _mask_records(
    starts: Array,
    text: Array,
    vocabulary: Vocabulary,
    fields: Array,
    keys: Array,
    offsets: Array,
    tokens: Array,
    spans: Array,
) -> None:
    for record in range(len(starts) - 1):
        size = offsets[record]
        start = starts[record]
        end = starts[record + 1]
        count = _split_record(text, start, end, vocabulary, fields)
        mask_fields(text, start, end, fields, count, vocabulary)
        join_bracketed_names(text, start, end, fields, count)
        read_request(text, end, fields, count)
        severity = _severity(text, end, fields, count)
        size = _append(severity_token(severity), start, start, tokens, spans, size)
        # JSON and logfmt mean the same whatever the order of their keys.
        key_count = _find_keys(text, start, fields, count, keys)
        for _ in range(key_count):
            first, stop = _take_least_key(fields, count, keys, key_count)
            size = _append_fields(text, fields, first, stop, vocabulary, tokens, spans, size)
        offsets[record + 1] = size


@inline
def _split_record(text: Array, start: int, end: int, vocabulary: Vocabulary, fields: Array) -> int:
    """Of a very long line, the start and the end count. A status or an exception's name may stand last."""
    if end - start <= _LONGEST_LINE:
        return split_fields(text, start, end, vocabulary, fields)
    count = split_fields(text, start, start + _LONGEST_LINE // 2, vocabulary, fields)
    return count + split_fields(text, end - _LONGEST_LINE // 2, end, vocabulary, fields[count:])


@inline
def _severity(text: Array, end: int, fields: Array, count: int) -> int:
    """The line's own level, unless a status, a trace or its words show it to be worse."""
    level = -1
    by_words = ROUTINE
    by_facts = ROUTINE
    for place in range(count):
        field = fields[place]
        meaning = field.meaning
        if not meaning or not is_fixed(field.token):
            continue
        if is_level(meaning):
            severity = meaning - known.ROUTINE_LEVEL
            is_named = place > 0 and fields[place - 1].meaning == known.LEVEL_KEY
            if is_named or (level < 0 and _stands_out(text, end, fields, place)):
                by_words = max(by_words, min(level, ERROR))
                level = severity
            else:
                by_words = max(by_words, min(severity, ERROR))
        elif meaning == known.THROWN or (meaning == known.HTTP_STATUS and text[field.start] == ord("5")):
            by_facts = ERROR
        elif meaning == known.HTTP_STATUS and text[field.start] == ord("4"):
            by_facts = max(by_facts, WARNING)
        elif meaning in (known.FAILURE, known.EXCEPTION):
            by_words = max(by_words, ERROR if meaning == known.EXCEPTION else WARNING)
    if level >= 0:
        by_words = min(by_words, WARNING)
    return max(level, by_words, by_facts)


@inline
def _stands_out(text: Array, end: int, fields: Array, place: int) -> bool:
    """Whether a word such as "error" is written as a level, and not as a part of a sentence."""
    field = fields[place]
    if place == 0 or not field.seen & LOWER or field.seen & known.DOT or fields[place - 1].is_key:
        return True
    return bool(field.stop < end and text[field.stop] in (ord(":"), ord("]"), ord("\t"), ord("|")))


@inline
def _find_keys(text: Array, start: int, fields: Array, count: int, keys: Array) -> int:
    """Note the places of the outermost keys, and return their number. Plain text counts as a single key."""
    keys[0] = 0
    if not count or not fields[0].is_key:
        return 1
    outermost = text[start] == ord("{")
    found = 0
    depth = 0
    in_string = False
    at = start
    for place in range(count):
        field = fields[place]
        while at < field.start:
            in_string ^= text[at] == ord('"')
            if not in_string:
                depth += (text[at] == ord("{")) - (text[at] == ord("}"))
            at += 1
        at = max(at, field.stop)
        # A key of JSON is a string itself, and one of logfmt stands outside any.
        is_outside = text[field.stop] == ord('"') if field.is_key and outermost else not in_string
        if place == 0 or (field.is_key and field.token != JOINED and depth == outermost and is_outside):
            if found == len(keys):
                return 1
            keys[found] = place
            found += 1
    return found


@inline
def _take_least_key(fields: Array, count: int, keys: Array, key_count: int) -> tuple[int, int]:
    """The fields of the key with the least token, among those not yet taken. Taken places are negated."""
    least = -1
    for key in range(key_count):
        if keys[key] >= 0 and (least < 0 or fields[keys[key]].token < fields[keys[least]].token):
            least = key
    first = keys[least]
    keys[least] = ~first
    if least + 1 == key_count:
        return first, count
    return first, max(keys[least + 1], ~keys[least + 1])


@inline
def _append_fields(
    text: Array,
    fields: Array,
    first: int,
    stop: int,
    vocabulary: Vocabulary,
    tokens: Array,
    spans: Array,
    size: int,
) -> int:
    for place in range(first, stop):
        field = fields[place]
        if field.token == JOINED:
            continue
        if field.meaning == known.ROUTE:
            size = _append_route(text, field, vocabulary, tokens, spans, size)
        elif place > first and field.token == VARIABLE and _goes_on_from(text, fields[place - 1], field):
            if len(spans):
                spans[size - 1, 1] = field.stop
        else:
            size = _append(field.token, field.start, field.stop, tokens, spans, size)
    return size


@inline
def _goes_on_from(text: Array, before: np.record, field: np.record) -> bool:
    """Whether two variables are one, as the parts of 09:00:01,123 and the items of a list are."""
    if before.token != VARIABLE or before.meaning == known.ROUTE:
        return False
    gap = field.start - before.stop
    sign = text[before.stop]
    return bool((gap == 1 and sign == ord(":")) or (gap <= 2 and sign == ord(",")))


@inline
def _append_route(
    text: Array, field: np.record, vocabulary: Vocabulary, tokens: Array, spans: Array, size: int
) -> int:
    """A token for each part of the path. The query is left out."""
    at = field.start
    while at < field.stop and text[at] != ord("?"):
        start = at
        has_digit = False
        while at < field.stop and text[at] != ord("/") and text[at] != ord("?"):
            has_digit = has_digit or is_digit(text[at])
            at += 1
        is_version = at - start == 2 and text[start] == ord("v")
        if has_digit and not is_version:
            size = _append(VARIABLE, start, at, tokens, spans, size)
        elif at > start:
            token = token_of(hash_word(text, start, at, vocabulary), KEYWORD)
            size = _append(token, start, at, tokens, spans, size)
        if at < field.stop and text[at] == ord("/"):
            at += 1
    return size


@inline
def _append(token: np.uint64, start: int, stop: int, tokens: Array, spans: Array, size: int) -> int:
    tokens[size] = token
    if len(spans):
        spans[size, 0] = start
        spans[size, 1] = stop
    return size + 1
