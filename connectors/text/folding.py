"""Text without its case, spacing and punctuation, as `streamcore/cleaning/words.py` describes it."""

import unicodedata
from functools import lru_cache

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.connectors.text.words import UNSPACED, rewrite_clusters
from streamcore.items.columns import Array, Ragged, frozen

_SPACE, _LINE_FEED = ord(" "), ord("\n")
_SILENT, _MARK, _BEFORE_DIGIT, _BETWEEN_DIGITS = range(4)
"""What else a byte can be. A mark is a word by itself, and the last two are marks only in that place."""
_ROLES = {
    "'": _SILENT,
    "+=<>^": _MARK,
    "-*/": _BEFORE_DIGIT,
    ".,:": _BETWEEN_DIGITS,
    "\n\r": _LINE_FEED,
}
_IN_ASCII = {"’": "'", "‘": "'", "ʼ": "'", "´": "'", "−": "-", "\u2028": "\n", "\u2029": "\n", "\x85": "\n"}
_INVISIBLE = ("Cc", "Cf", "Zs", "Zl", "Zp")


def _role_of(byte: int) -> int:
    if byte > 127:
        return byte
    if chr(byte).isalnum():
        return ord(chr(byte).lower())
    return next((role for characters, role in _ROLES.items() if chr(byte) in characters), _SPACE)


_TABLE = frozen(np.array([_role_of(byte) for byte in range(256)]), np.uint8)


def fold(texts: Ragged) -> Ragged:
    if texts.values.max(initial=0) > 127:
        texts = rewrite_clusters(texts, _fold_cluster)
    offsets = np.zeros(len(texts) + 1, np.int64)
    out = np.empty(2 * len(texts.values) + len(texts) + 1, np.uint8)
    _fold(texts.offsets, texts.values, _TABLE, offsets, out)
    return Ragged("bytes", offsets, out[: offsets[-1]])


def find_blank(texts: Ragged, folded: Ragged) -> Array:
    """Which texts show nothing at all."""
    blank: Array = np.diff(folded.offsets) == 0
    for row in np.flatnonzero(blank & (np.diff(texts.offsets) > 0)).tolist():
        text = texts.values[texts.offsets[row] : texts.offsets[row + 1]].tobytes().decode(errors="replace")
        blank[row] = all(unicodedata.category(character) in _INVISIBLE for character in text)
    return blank


@lru_cache(2**15)
def _fold_cluster(cluster: bytes) -> bytes:
    """Letters are normalised, punctuation becomes ASCII, and a symbol such as an emoji is a word."""
    text = cluster.decode(errors="replace")
    out = []
    stands_alone = False
    for character in unicodedata.normalize("NFKC", _IN_ASCII.get(text, text)).casefold():
        category = unicodedata.category(character)
        if category == "Cf" or "\ufe00" <= character <= "\ufe0f":
            continue
        if character.isascii() or category[0] in "LMN":
            out.append(character)
            stands_alone |= category[0] == "L" and bool(UNSPACED.match(character))
        elif category in ("Sm", "So"):
            out.append(character)
            stands_alone = True
        else:
            out.append("-" if category == "Pd" else " ")
    folded = "".join(out)
    return (f" {folded} " if stands_alone else folded).encode()


@inline
def _is_digit(text: Array, at: int) -> bool:
    return bool(0 <= at < len(text) and 48 <= text[at] <= 57)


@inline
def _is_mark(role: int, text: Array, at: int) -> bool:
    if role == _BEFORE_DIGIT:
        return _is_digit(text, at + 1) or (_is_digit(text, at + 2) and text[at + 1] == _SPACE)
    if role == _BETWEEN_DIGITS:
        return _is_digit(text, at - 1) and _is_digit(text, at + 1)
    return role == _MARK


@loop
def _fold(bounds: Array, values: Array, table: Array, offsets: Array, out: Array) -> None:
    one = np.uint64(1)
    used = np.uint64(0)
    for record in range(len(bounds) - 1):
        text = values[bounds[record] : bounds[record + 1]]
        start = used
        in_word = False
        for at in range(len(text)):
            role = table[text[at]]
            # Letters and spaces share one path without a branch, since their order cannot be predicted.
            if role >= _SPACE:
                out[used] = role
                used += np.uint64(in_word | (role != _SPACE))
                in_word = role != _SPACE
            elif role != _SILENT:
                out[used] = _SPACE
                used += np.uint64(in_word)
                in_word = False
                if role == _LINE_FEED and used > start:
                    out[used - one] = _LINE_FEED
                elif _is_mark(role, text, at):
                    out[used] = text[at]
                    out[used + one] = _SPACE
                    used += one + one
        used += np.uint64(in_word)
        if used > start:
            out[used - one] = _LINE_FEED
        offsets[record + 1] = used
