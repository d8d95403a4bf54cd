"""Where the records of a log start, when a stack trace or a long message runs over several lines.

Whether a line starts a record depends only on the lines since the last start. So a log can be cut at any
start, and its parts read apart.
"""

import numpy as np

from streamcore.compute.kernels import Array, frozen, inline, loop
from streamcore.logs.masking.vocabulary import (
    ALPHABETIC,
    DIGIT,
    DOT,
    FATAL_LEVEL,
    SIGN,
    VOCABULARY,
    Vocabulary,
    has_at,
    hash_word,
    is_capital,
    is_digit,
    is_level,
    literal,
    look_up,
)

MOST_LINES = 5000
"""A record is ended after this many lines, so that no input can make one fill the memory."""

# What a line looks like.
_TIMED, _HEADER, _LOOSE, _INDENTED, _TRACEBACK, _CHAINING, _CAUSE, _THROWN, _GOROUTINE, _CALL = range(10)
# What the record so far ends with.
_IN_MESSAGE, _IN_TRACEBACK, _IN_GOROUTINE, _AFTER_EXCEPTION, _AFTER_CHAINING = range(5)

TRACEBACK = literal("Traceback (most recent call last)")
CAUSED_BY = literal("Caused by:")
GOROUTINE = literal("goroutine ")
_DURING_HANDLING = literal("During handling of the above exception")
_DIRECT_CAUSE = literal("The above exception was the direct cause")
_UNCAUGHT = literal("Exception in thread ")
_CREATED_BY = literal("created by ")
_EXIT_STATUS = literal("exit status ")
_SIGNAL = literal("[signal ")
_OMITTED = literal("...")
_TIME_WITHIN = 80


def record_starts(text: Array, starts: Array, stops: Array, has_headers: bool) -> Array:
    """Which of the lines text[starts[i]:stops[i]], none of them blank, start a record.

    In a log that `has_headers`, any line without a time or a level continues the record before it.
    """
    looks = _looks_of(text, starts, stops)
    is_start = np.empty(len(looks), np.bool_)
    _mark_starts(looks, has_headers, is_start)
    return np.flatnonzero(is_start)


def uses_headers(text: Array, starts: Array, stops: Array) -> bool:
    """Whether enough of these first lines have a time or a level, for its absence to mean something."""
    looks = _looks_of(text, starts, stops)
    counts = np.bincount(looks, minlength=_LOOSE + 1)
    # Output that is no log at all has a level here and there, but seldom a time.
    return bool(4 * counts[_TIMED] + counts[_HEADER] / 2 > counts[_LOOSE])


def _looks_of(text: Array, starts: Array, stops: Array) -> Array:
    looks = np.empty(len(starts), np.uint8)
    _look_at_lines(frozen(text), frozen(starts), frozen(stops), VOCABULARY, looks)
    return looks


@loop
def _mark_starts(looks: Array, has_headers: bool, is_start: Array) -> None:
    state = _IN_MESSAGE
    lines = MOST_LINES
    is_open_ended = False
    for line in range(len(looks)):
        look = looks[line]
        is_start[line] = lines == MOST_LINES or not _continues(look, state, is_open_ended)
        if is_start[line]:
            state = _IN_MESSAGE
            lines = 0
            is_open_ended = has_headers and look in (_TIMED, _HEADER)
        state = _next_state(look, state)
        lines += 1


@inline
def _continues(look: int, state: int, is_open_ended: bool) -> bool:
    if look in (_TIMED, _HEADER):
        return False
    if look in (_INDENTED, _CHAINING, _CAUSE, _GOROUTINE):
        return True
    if look == _TRACEBACK:
        return state in (_IN_MESSAGE, _AFTER_CHAINING)
    # The first line of a traceback that is not indented names the exception.
    if state == _IN_TRACEBACK or (look == _CALL and state == _IN_GOROUTINE):
        return True
    return is_open_ended or (look == _THROWN and state == _IN_MESSAGE)


@inline
def _next_state(look: int, state: int) -> int:
    if look == _TRACEBACK:
        return _IN_TRACEBACK
    if look == _GOROUTINE:
        return _IN_GOROUTINE
    if look == _CHAINING:
        return _AFTER_CHAINING
    if look in (_THROWN, _CAUSE) or (state == _IN_TRACEBACK and look != _INDENTED):
        return _AFTER_EXCEPTION
    return state


@loop
def _look_at_lines(text: Array, starts: Array, stops: Array, vocabulary: Vocabulary, looks: Array) -> None:
    for line in range(len(looks)):
        start = starts[line]
        end = stops[line]
        while end > start + 1 and text[end - 1] <= ord(" "):
            end -= 1
        if text[start] in (ord(" "), ord("\t")):
            is_header = _is_padded_header(text, start, end, vocabulary)
            looks[line] = _HEADER if is_header else _INDENTED
        else:
            looks[line] = _look_at(text, start, end, vocabulary)


@inline
def _look_at(text: Array, start: int, end: int, vocabulary: Vocabulary) -> int:
    if has_at(text, start, end, TRACEBACK):
        return _TRACEBACK
    if has_at(text, start, end, _DURING_HANDLING) or has_at(text, start, end, _DIRECT_CAUSE):
        return _CHAINING
    if has_at(text, start, end, CAUSED_BY):
        return _CAUSE
    if has_at(text, start, end, GOROUTINE) and text[end - 1] == ord(":"):
        return _GOROUTINE
    if has_at(text, start, end, _SIGNAL) or text[start] in (ord("}"), ord("]"), ord(")")):
        return _INDENTED
    if _is_thrown(text, start, end, vocabulary):
        return _THROWN
    if _has_time(text, start, min(end, start + _TIME_WITHIN)):
        return _TIMED
    if _starts_event(text, start, end, vocabulary):
        return _HEADER
    return _CALL if _is_call(text, start, end) else _LOOSE


@inline
def _is_call(text: Array, start: int, end: int) -> bool:
    """Whether it could be one of the unindented lines in a goroutine's trace."""
    return bool(
        text[end - 1] == ord(")")
        or has_at(text, start, end, _CREATED_BY)
        or has_at(text, start, end, _EXIT_STATUS)
        or has_at(text, start, end, _OMITTED)
    )


@inline
def _is_thrown(text: Array, start: int, end: int, vocabulary: Vocabulary) -> bool:
    """Whether the line starts as `java.io.IOException: ` does, with a class in a package."""
    if not vocabulary.classes[text[start]] & ALPHABETIC:
        return False
    at = start
    last_dot = -1
    while at < end and vocabulary.classes[text[at]] & (ALPHABETIC | DIGIT | DOT | SIGN):
        if text[at] == ord("."):
            last_dot = at
        at += 1
    if last_dot < 0 or at - last_dot < 6 or not is_capital(text[last_dot + 1]):
        return False
    # Error, Exception and Throwable end in these letters. The name of a logger seldom does.
    ending = (text[at - 3], text[at - 2], text[at - 1])
    is_named_so = (
        ending == (ord("r"), ord("o"), ord("r"))
        or (ending == (ord("i"), ord("o"), ord("n")) and text[at - 5] == ord("p"))
        or ending == (ord("b"), ord("l"), ord("e"))
    )
    return is_named_so and (at == end or text[at] == ord(":"))


@inline
def _has_time(text: Array, start: int, end: int) -> bool:
    """Whether it holds a time such as 9:05:59, or starts with a date or a count of seconds."""
    for at in range(start + 1, end - 5):
        has_colons = text[at] == ord(":") and text[at + 3] == ord(":")
        if has_colons and is_digit(text[at - 1]) and is_digit(text[at + 1]) and is_digit(text[at + 5]):
            return True
    at = start
    digits = 0
    while at < end and (is_digit(text[at]) or text[at] in (ord("["), ord("-"), ord("/"), ord("."), ord(":"))):
        digits += is_digit(text[at])
        at += 1
    is_uptime = at == start + 1 and at < end and text[start] == ord("[") and text[at] == ord(" ")
    return digits >= 6 or is_uptime


@inline
def _starts_event(text: Array, start: int, end: int, vocabulary: Vocabulary) -> bool:
    """Whether a line without a time is an event all the same: by a level, or as an object of fields."""
    if text[start] == ord("{") and text[end - 1] == ord("}"):
        return True
    if has_at(text, start, end, _UNCAUGHT):
        return True
    at = start
    for field in range(3):
        while at < end and not vocabulary.classes[text[at]] & ALPHABETIC:
            at += 1
        first = at
        while at < end and vocabulary.classes[text[at]] & ALPHABETIC:
            at += 1
        meaning = look_up(hash_word(text, first, at, vocabulary), vocabulary)
        if is_level(meaning):
            # In the middle of a sentence, "error" is no level. A crash begins with "panic" or "fatal".
            is_marked = is_capital(text[at - 1]) or (
                first > start and text[first - 1] in (ord("["), ord("="))
            )
            is_crash = field == 0 and meaning == FATAL_LEVEL and (at == end or text[at] != ord("("))
            if is_marked or is_crash:
                return True
    return False


@inline
def _is_padded_header(text: Array, start: int, end: int, vocabulary: Vocabulary) -> bool:
    """Whether the spaces only align an hour or a level, as in ` 9:05:59` and ` INFO`."""
    at = start
    while at < end and text[at] == ord(" "):
        at += 1
    if at in (start, end):
        return False
    if is_digit(text[at]):
        return _has_time(text, at, min(end, at + 24))
    first = at
    while at < end and is_capital(text[at]):
        at += 1
    return is_level(look_up(hash_word(text, first, at, vocabulary), vocabulary))
