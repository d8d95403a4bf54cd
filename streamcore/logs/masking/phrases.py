"""The parts of a log line that span several fields: a request, a thread's name, a browser's name."""

import numpy as np

from streamcore.compute.kernels import Array, inline, loop
from streamcore.logs.masking import vocabulary as known
from streamcore.logs.masking.vocabulary import DIGIT, LOWER, SLASH, is_digit, is_level
from streamcore.logs.tokens import FIXED, SORT_BITS, VARIABLE, WORD, token_of

JOINED = np.uint64(0)
"""The token of a field that has become a part of the one before it."""


@inline
def is_fixed(token: np.uint64) -> bool:
    return bool(token & np.uint64(2**SORT_BITS - 1) == FIXED)


@loop
def join_bracketed_names(text: Array, start: int, end: int, fields: Array, count: int) -> None:
    """Before the message, what stands in square brackets is one name, such as `[IPC handler 3]`."""
    place = 0
    while place < count:
        field = fields[place]
        is_opened = field.start > start and text[field.start - 1] == ord("[")
        last = _last_in_brackets(text, end, fields, place, count) if is_opened else -1
        if last < 0 and field.token != VARIABLE and not is_level(field.meaning):
            return
        for other in range(place + 1, last + 1):
            if VARIABLE in (field.token, fields[other].token):
                field.token = VARIABLE
            else:
                field.token = token_of(field.token + token_of(fields[other].token, WORD), WORD)
            field.stop = fields[other].stop
            fields[other].token = JOINED
        place = max(place, last) + 1


@inline
def _last_in_brackets(text: Array, end: int, fields: Array, place: int, count: int) -> int:
    """The last field before the closing bracket. -1 if the brackets hold the message, or a level."""
    at = fields[place].start
    depth = 1
    while at < end and depth:
        depth += (text[at] == ord("[")) - (text[at] == ord("]"))
        at += 1
    while place < count and fields[place].start < at:
        if is_fixed(fields[place].token):
            return -1
        place += 1
    return place - 1 if place < count else -1


@loop
def read_request(text: Array, end: int, fields: Array, count: int) -> None:
    """In a line about a web request, the route and the status tell the kind, and the browser does not."""
    method = -1
    has_status = False
    for place in range(count):
        field = fields[place]
        if field.meaning == known.METHOD and not field.seen & LOWER and method < 0:
            method = place
        has_status = has_status or (field.meaning == known.HTTP_STATUS and is_fixed(field.token))
    if method < 0:
        return
    route = -1
    for place in range(1, count):
        field = fields[place]
        if field.token == JOINED or not field.seen & SLASH:
            continue
        is_announced = place - 1 == method or fields[place - 1].meaning == known.ROUTE_KEY
        if route < 0 and is_announced and field.token == VARIABLE:
            route = place
            field.meaning = known.ROUTE
            _join_query(text, end, fields, place, count)
        elif text[field.start - 1] == ord('"') and _is_product(text, field):
            _join_until(text, end, fields, place, count, ord('"'))
    if route >= 0 and not has_status:
        _find_status(text, fields, route, count)


@inline
def _is_product(text: Array, field: np.record) -> bool:
    """Whether it is a name and a version, such as `Mozilla/5.0`, with which a browser's name starts."""
    at = field.start
    while at < field.stop and text[at] != ord("/"):
        at += 1
    return bool(field.start < at < field.stop - 1 and is_digit(text[at + 1]))


@inline
def _join_until(text: Array, end: int, fields: Array, place: int, count: int, closing: int) -> None:
    """Make one field of all from this one to the closing byte, or to a quote, if there is one."""
    at = fields[place].stop
    while at < end and text[at] != closing and text[at] != ord('"'):
        at += 1
    if at == end:
        return
    fields[place].stop = at
    for other in range(place + 1, count):
        if fields[other].start < at:
            fields[other].token = JOINED


@inline
def _join_query(text: Array, end: int, fields: Array, place: int, count: int) -> None:
    for at in range(fields[place].start, fields[place].stop):
        if text[at] == ord("?"):
            _join_until(text, end, fields, place, count, ord(" "))
            return


@inline
def _find_status(text: Array, fields: Array, route: int, count: int) -> None:
    """A status with no name stands by itself, after the route or else before the method."""
    for place in range(route + 1, count):
        if fields[place].token not in (VARIABLE, JOINED) and place > route + 1:
            break
        if _take_as_status(text, fields, place, count):
            return
    for place in range(route - 1, 0, -1):
        if _take_as_status(text, fields, place, count):
            return


@inline
def _take_as_status(text: Array, fields: Array, place: int, count: int) -> bool:
    field = fields[place]
    if field.meaning != known.HTTP_STATUS or field.token != VARIABLE or field.seen != DIGIT:
        return False
    before = fields[place - 1]
    is_named = before.token not in (VARIABLE, JOINED) and not is_fixed(before.token)
    is_measured = (
        place + 1 < count and fields[place + 1].meaning == known.MEASURE and not fields[place + 1].is_key
    )
    is_in_time = text[field.start - 1] in (ord(","), ord(":")) and field.start == before.stop + 1
    if is_named or is_measured or (is_in_time and before.seen == DIGIT):
        return False
    field.token = token_of(field.word, FIXED)
    return True
