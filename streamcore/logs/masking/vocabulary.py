"""What each byte of a log is, and the few words that logs of every system use in the same sense."""

from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import Array, frozen, inline

# The classes of bytes, as bits. A byte of no class separates fields.
DIGIT, HEX, LETTER, UPPER, LOWER, SLASH, DOT, SIGN, AT_SIGN, WIDE = (1 << bit for bit in range(10))
ALPHABETIC = HEX | LETTER

# The meanings of words. The levels come first, in the order of their severity.
(
    UNKNOWN,
    ROUTINE_LEVEL,
    WARNING_LEVEL,
    ERROR_LEVEL,
    FATAL_LEVEL,
    FAILURE,
    STATE,
    DATE,
    MEASURE,
    METHOD,
    CODE_KEY,
    LEVEL_KEY,
    MESSAGE_KEY,
    ROUTE_KEY,
    REPLY,
    REASON,
    DOMAIN,
    HTTP_STATUS,
    # The masking gives these to fields, by their shape or by what stands beside them.
    EXCEPTION,
    THROWN,
    ROUTE,
) = range(21)

_HTTP_STATUSES = [
    *range(100, 104),
    *range(200, 209),
    *range(300, 309),
    *range(400, 419),
    *range(421, 430),
    *(431, 444, 451, 499),
    *range(500, 512),
    *range(520, 527),
]
_WORDS = {
    ROUTINE_LEVEL: "trace debug dbg verbose fine finer finest info inf information notice",
    WARNING_LEVEL: "warn warning wrn",
    ERROR_LEVEL: "error err eror erro severe",
    FATAL_LEVEL: "fatal fata ftl critical crit alert emerg emergency panic",
    FAILURE: "fail fails failed failing failure failures exception denied refused rejected forbidden "
    "unauthorized aborted killed crashed corrupt corrupted invalid illegal unable cannot unavailable "
    "unreachable unhealthy timed deadlock segfault segmentation oomkilled",
    STATE: "no not ok up down on off start stop open close begin end done success timeout lost full "
    "login logout read write sent create update remove unknown missing",
    DATE: "jan feb mar apr may jun jul aug sep oct nov dec january february march april june july august "
    "september october november december mon tue wed thu fri sat sun monday tuesday wednesday thursday "
    "friday saturday sunday am pm",
    MEASURE: "b kb mb gb tb kib mib gib tib byte bytes ns us µs ms s sec secs second seconds min minute "
    "minutes hour hours",
    METHOD: "get post put patch delete head options",
    CODE_KEY: "status code statuscode exitcode errno rc sqlstate http",
    LEVEL_KEY: "level lvl levelno levelname loglevel log.level severity",
    MESSAGE_KEY: "msg message event action reason",
    ROUTE_KEY: "path url uri route endpoint",
    REPLY: "returned responded replied response got received completed with",
    REASON: "bad internal service gateway too",
    DOMAIN: ".com .net .org .edu .gov .io .local .internal .lan",
    HTTP_STATUS: " ".join(map(str, _HTTP_STATUSES)),
}
_SLOTS = 4096
HASH_START = np.uint64(0xCBF29CE484222325)
_HASH_PRIME = 0x100000001B3


class Vocabulary(NamedTuple):
    """The tables that the kernels look things up in."""

    classes: Array
    """Each byte's class."""
    folded: Array
    """Each byte, in lower case if it is an ASCII letter."""
    words: Array
    """A hash table of the known words' hashes."""
    meanings: Array


@inline
def extend_hash(digest: np.uint64, byte: int) -> np.uint64:
    return (digest ^ np.uint64(byte)) * np.uint64(_HASH_PRIME)


@inline
def hash_word(text: Array, start: int, stop: int, vocabulary: Vocabulary) -> np.uint64:
    digest = HASH_START
    for at in range(start, stop):
        digest = extend_hash(digest, vocabulary.folded[text[at]])
    return digest


@inline
def look_up(word: np.uint64, vocabulary: Vocabulary) -> int:
    slot = word % np.uint64(_SLOTS)
    while vocabulary.words[slot] and vocabulary.words[slot] != word:
        slot = (slot + np.uint64(1)) % np.uint64(_SLOTS)
    return int(vocabulary.meanings[slot])


@inline
def is_level(meaning: int) -> bool:
    return ROUTINE_LEVEL <= meaning <= FATAL_LEVEL


@inline
def is_digit(byte: int) -> bool:
    return ord("0") <= byte <= ord("9")


@inline
def is_capital(byte: int) -> bool:
    return ord("A") <= byte <= ord("Z")


@inline
def has_at(text: Array, at: int, end: int, expected: Array) -> bool:
    """Whether the text goes on with the expected bytes at this place."""
    if at < 0 or at + len(expected) > end:
        return False
    matched = 0
    while matched < len(expected) and text[at + matched] == expected[matched]:
        matched += 1
    return matched == len(expected)


def literal(text: str) -> Array:
    """A text as a constant that kernels can use."""
    return np.frombuffer(text.encode(), np.uint8)


def _classify(byte: int) -> int:
    # Most scripts that take three bytes a character put no spaces between their words.
    if byte >= 0xE2:
        return WIDE
    if byte >= 0x80:
        return LETTER
    character = chr(byte)
    if not character.isprintable() or character in " []{}()<>\"'`=,;|:":
        return 0
    if character.isdigit():
        return DIGIT
    if character.isalpha():
        case = UPPER if character.isupper() else LOWER
        return case | (HEX if character in "abcdefABCDEF" else LETTER)
    return {"/": SLASH, "\\": SLASH, ".": DOT, "@": AT_SIGN}.get(character, SIGN)


def _build() -> Vocabulary:
    words = np.zeros(_SLOTS, np.uint64)
    meanings = np.zeros(_SLOTS, np.uint8)
    for meaning, listed in _WORDS.items():
        for word in listed.split():
            digest = int(HASH_START)
            for byte in word.encode():
                digest = (digest ^ byte) * _HASH_PRIME % 2**64
            slot = digest % _SLOTS
            while words[slot]:
                slot = (slot + 1) % _SLOTS
            words[slot] = digest
            meanings[slot] = meaning
    classes = np.array([_classify(byte) for byte in range(256)], np.uint16)
    folded = np.frombuffer(bytes(range(256)).lower(), np.uint8)
    return Vocabulary(frozen(classes), frozen(folded), frozen(words), frozen(meanings))


VOCABULARY = _build()
