"""The token of each field of a log line, by its own shape and by the field before it.

A field is a variable if it holds a digit, or is a path, an address, a hexadecimal number or a part of a
date. A level, a status code and an exception's name never are.
"""

import numpy as np

from streamcore.compute.kernels import Array, inline, loop
from streamcore.logs.masking import vocabulary as known
from streamcore.logs.masking.fields import is_class_name, is_exception
from streamcore.logs.masking.vocabulary import (
    ALPHABETIC,
    AT_SIGN,
    DIGIT,
    DOT,
    HEX,
    LETTER,
    LOWER,
    SIGN,
    SLASH,
    UPPER,
    WIDE,
    Vocabulary,
    has_at,
    hash_word,
    is_capital,
    is_digit,
    is_level,
    literal,
    look_up,
)
from streamcore.logs.tokens import FIXED, KEYWORD, UNIT, VARIABLE, WORD, token_of

_LONGEST_KEY_WITH_A_DIGIT = 16
_LONGEST_CODE = 10
_LETTER_LEVELS = literal("IWEF")
_PROTOCOL = literal("HTTP/")
_CODE = literal("code")
_STATUS = literal("status")


@loop
def mask_fields(text: Array, start: int, end: int, fields: Array, count: int, vocabulary: Vocabulary) -> None:
    """Set the token of each of the fields of the record text[start:end]."""
    for place in range(count):
        field = fields[place]
        if field.start > start and text[field.start - 1] == ord("\n"):
            # Only what tells of a failure is left of a record's later lines.
            field.meaning = field.meaning or known.THROWN
            field.token = token_of(field.word, FIXED)
        elif field.is_key and (not field.seen & DIGIT or _length(field) <= _LONGEST_KEY_WITH_A_DIGIT):
            field.token = token_of(field.word, KEYWORD)
        elif field.seen & UPPER and _is_never_a_variable(text, field, place, vocabulary):
            field.token = token_of(field.word, FIXED)
        elif field.seen & DIGIT:
            field.token = _token_with_digits(text, fields, place, count, vocabulary)
        elif field.meaning:
            field.token = _token_of_known_word(fields, place, count)
        else:
            field.token = _token_of_word(text, fields, place, vocabulary)


@inline
def _length(field: np.record) -> int:
    return int(field.stop - field.start)


@inline
def _is_never_a_variable(text: Array, field: np.record, place: int, vocabulary: Vocabulary) -> bool:
    """For a field with a capital: whether it is an exception or holds a level. If so, it is noted as such."""
    if is_exception(text, field, vocabulary):
        field.meaning = known.EXCEPTION
        return True
    level = _letter_level(text, field, place) if place < 6 else 0
    if level:
        field.meaning = level
        field.word = np.uint64(level)
        return True
    if not field.seen & (DOT | SIGN) or field.seen & SLASH:
        return False
    return _holds_level(text, field, vocabulary)


@inline
def _letter_level(text: Array, field: np.record, place: int) -> int:
    """The level of a lone I, W, E or F, or of one before the date that starts a line, as in E0301."""
    is_before_date = place == 0 and _length(field) in (5, 9) and not field.seen & (LOWER | DOT | SIGN | SLASH)
    if is_before_date:
        for at in range(field.start + 1, field.stop):
            is_before_date = is_before_date and is_digit(text[at])
    if _length(field) == 1 or is_before_date:
        for severity in range(len(_LETTER_LEVELS)):
            if text[field.start] == _LETTER_LEVELS[severity]:
                return known.ROUTINE_LEVEL + severity
    return 0


@inline
def _holds_level(text: Array, field: np.record, vocabulary: Vocabulary) -> bool:
    """Whether a level in capitals is joined to other text, as in `production.ERROR` or `59.123-WARN-api`."""
    first = field.start
    for at in range(field.start, field.stop + 1):
        if at < field.stop and is_capital(text[at]):
            continue
        if at - first >= 4 and _is_whole_part(text, field, first, at):
            word = hash_word(text, first, at, vocabulary)
            if is_level(look_up(word, vocabulary)):
                field.meaning = look_up(word, vocabulary)
                field.word = word if field.seen & DIGIT else field.word
                return True
        first = at + 1
    return False


@inline
def _is_whole_part(text: Array, field: np.record, start: int, stop: int) -> bool:
    opens = start == field.start or text[start - 1] in (ord("."), ord("-"))
    return bool(opens and (stop == field.stop or text[stop] in (ord("."), ord("-"))))


@inline
def _token_with_digits(
    text: Array, fields: Array, place: int, count: int, vocabulary: Vocabulary
) -> np.uint64:
    field = fields[place]
    if field.seen & UPPER and is_class_name(text, field, vocabulary):
        return token_of(field.word, WORD)
    if field.meaning == known.HTTP_STATUS and _is_status(text, fields, place, count):
        return token_of(field.word, FIXED)
    if place == 0 or _length(field) > _LONGEST_CODE or field.seen & (DOT | SLASH):
        return VARIABLE
    before = fields[place - 1]
    is_round = field.seen == DIGIT and (_length(field) == 1 or text[field.stop - 1] == ord("0"))
    if before.meaning == known.LEVEL_KEY and before.is_key and is_round:
        field.meaning = _numbered_level(text, field)
        return token_of(field.word, FIXED)
    # In "error 1045" the number is a code. After the level ERROR it is more likely to be a process.
    follows_error = before.meaning == known.ERROR_LEVEL and before.seen & LOWER and not field.seen & SIGN
    gap = field.start - before.stop
    if (gap == 1 and follows_error) or (gap <= 4 and _names_a_code(text, before)):
        return token_of(field.word, KEYWORD)
    return VARIABLE


@inline
def _numbered_level(text: Array, field: np.record) -> int:
    """Libraries that count levels in tens disagree on 30 and 40. None takes 40 or more for routine."""
    tens = text[field.start] - ord("0")
    if _length(field) != 2 or tens < 4:
        return known.UNKNOWN
    return known.WARNING_LEVEL if tens == 4 else known.ERROR_LEVEL


@inline
def _names_a_code(text: Array, field: np.record) -> bool:
    """Whether it is such as `status`, `errno`, `exit_code` or `responseStatus`."""
    if field.meaning:
        return bool(field.meaning == known.CODE_KEY)
    return _ends_with_part(text, field, _CODE) or _ends_with_part(text, field, _STATUS)


@inline
def _ends_with_part(text: Array, field: np.record, part: Array) -> bool:
    first = field.stop - len(part)
    if (
        first <= field.start
        or text[first] | 32 != part[0]
        or not has_at(text, first + 1, field.stop, part[1:])
    ):
        return False
    return is_capital(text[first]) or text[first - 1] in (ord("_"), ord("."), ord("-"))


@inline
def _is_status(text: Array, fields: Array, place: int, count: int) -> bool:
    """For a number that could be an HTTP status: whether the words beside it say that it is."""
    counts_something = False
    if place + 1 < count and fields[place + 1].start == fields[place].stop + 1:
        after = fields[place + 1]
        if is_capital(text[after.start]) and after.meaning in (known.REASON, known.FAILURE, known.STATE):
            return text[fields[place].start - 1] != ord(",") if place else True
        is_plural = text[after.stop - 1] == ord("s") and not after.is_key
        counts_something = is_plural or after.meaning == known.MEASURE
    if place == 0:
        return False
    before = fields[place - 1]
    if _names_a_code(text, before) or has_at(text, before.start, before.stop, _PROTOCOL):
        return True
    return before.meaning == known.REPLY and not counts_something


@inline
def _token_of_known_word(fields: Array, place: int, count: int) -> np.uint64:
    field = fields[place]
    meaning = field.meaning
    if is_level(meaning) or meaning == known.FAILURE or (meaning == known.METHOD and not field.seen & LOWER):
        return token_of(field.word, FIXED)
    follows_variable = place > 0 and fields[place - 1].token == VARIABLE
    if meaning == known.MEASURE and follows_variable:
        return token_of(field.word, UNIT)
    if meaning == known.DATE and (follows_variable or (place + 1 < count and _is_in_date(fields[place + 1]))):
        return VARIABLE
    return token_of(field.word, WORD if meaning in (known.DATE, known.MEASURE) else KEYWORD)


@inline
def _is_in_date(field: np.record) -> bool:
    return bool(field.seen & DIGIT or field.meaning == known.DATE)


@inline
def _token_of_word(text: Array, fields: Array, place: int, vocabulary: Vocabulary) -> np.uint64:
    field = fields[place]
    seen = field.seen
    if seen & SLASH and _is_path(text, field, vocabulary):
        return VARIABLE
    if seen & ~(UPPER | LOWER) == HEX and _length(field) >= 6:
        return VARIABLE
    if seen & DOT:
        last = _last_dot(text, field)
        if seen & AT_SIGN or _is_domain(text, field, last, vocabulary):
            return VARIABLE
        # A facility and its level, such as kern.err.
        meaning = look_up(hash_word(text, last + 1, field.stop, vocabulary), vocabulary)
        if is_level(meaning) and not seen & UPPER:
            field.meaning = meaning
            return token_of(field.word, FIXED)
        if meaning in (known.FAILURE, known.STATE):
            return token_of(field.word, KEYWORD)
    is_message = place > 0 and fields[place - 1].meaning == known.MESSAGE_KEY and fields[place - 1].is_key
    is_in_capitals = not seen & LOWER and seen & UPPER and seen & LETTER
    if seen & WIDE or is_message or is_in_capitals or _is_verb(text, field) or _is_identifier(text, field):
        return token_of(field.word, KEYWORD)
    return token_of(field.word, WORD)


@inline
def _is_path(text: Array, field: np.record, vocabulary: Vocabulary) -> bool:
    slashes = 0
    for at in range(field.start, field.stop):
        slashes += vocabulary.classes[text[at]] == SLASH
    return slashes > 1 or vocabulary.classes[text[field.start]] == SLASH or bool(field.seen & DOT)


@inline
def _last_dot(text: Array, field: np.record) -> int:
    at = field.stop - 1
    while text[at] != ord("."):
        at -= 1
    return int(at)


@inline
def _is_domain(text: Array, field: np.record, last_dot: int, vocabulary: Vocabulary) -> bool:
    """Whether it ends as `example.com` does, or in a country's two letters after another dot."""
    if look_up(hash_word(text, last_dot, field.stop, vocabulary), vocabulary) == known.DOMAIN:
        return True
    if field.stop - last_dot != 3 or not vocabulary.classes[text[last_dot + 1]] & ALPHABETIC:
        return False
    at = field.start
    while text[at] != ord("."):
        at += 1
    return bool(at < last_dot)


@inline
def _is_identifier(text: Array, field: np.record) -> bool:
    """Whether it is written as `onScreenOff` is. A random id has capitals side by side as well."""
    if field.seen & (UPPER | DOT) != UPPER:
        return False
    humps = 0
    for at in range(field.start + 1, field.stop):
        if is_capital(text[at]):
            if is_capital(text[at - 1]):
                return False
            humps += 1
    return humps > 0


@inline
def _is_verb(text: Array, field: np.record) -> bool:
    """Whether it ends in "ed" or "ing". Such a word tells what happened far more often than who did it."""
    if _length(field) < 5:
        return False
    ending = (text[field.stop - 3], text[field.stop - 2], text[field.stop - 1])
    return bool(ending[1:] == (ord("e"), ord("d")) or ending == (ord("i"), ord("n"), ord("g")))
