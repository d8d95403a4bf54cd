"""Hashes of tokens and of record numbers. Their values are part of every stored format."""

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.items.columns import Array, frozen

_GOLDEN = 0x9E3779B97F4A7C15
_FNV_START = np.uint64(0xCBF29CE484222325)
_FNV_PRIME = np.uint64(0x100000001B3)
MAX_DIGITS = 18
_MINUS = ord("-")
_ZERO = ord("0")

# The purposes of `seeded`. Partition c of a multiplicity uses PARTITION + c.
CONTENT, SAMPLE, DIRECTION, PARTITION = range(4)


@inline
def mix(value: np.uint64) -> np.uint64:
    """SplitMix64's finaliser: a bijection in which every bit affects every other."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@inline
def element(text: Array, start: int, stop: int) -> np.uint64:
    """The element that the UTF-8 token text[start:stop] stands for.

    An integer in its usual spelling stands for itself, so 7 is one element in a file of sets, in a JSON
    list and in a file of weights. Any other token, "007" included, is hashed.
    """
    negative = stop - start > 1 and text[start] == _MINUS
    first = start + 1 if negative else start
    plain = 0 < stop - first <= MAX_DIGITS and (text[first] != _ZERO or stop - start == 1)
    number = np.int64(0)
    at = first
    while plain and at < stop:
        digit = np.int64(text[at]) - _ZERO
        plain = 0 <= digit <= 9
        number = number * 10 + digit
        at += 1
    if plain:
        return np.uint64(-number if negative else number)
    digest = _FNV_START
    for at in range(start, stop):
        digest = (digest ^ np.uint64(text[at])) * _FNV_PRIME
    return mix(digest)


def elements(offsets: Array, text: Array) -> Array:
    """The element of each token text[offsets[i]:offsets[i + 1]]."""
    out = np.empty(len(offsets) - 1, np.uint64)
    _hash_tokens(frozen(offsets, np.int64), frozen(text), out)
    return out


def seeded(keys: Array, seed: int, purpose: int) -> Array:
    """A uniform 64-bit hash of each key. Different seeds and purposes give independent hashes."""
    out = np.empty(len(keys), np.uint64)
    _hash_keys(frozen(keys.view(np.uint64)), np.uint64(seed % 2**64), np.uint64(purpose % 2**64), out)
    return out


@loop
def _hash_tokens(offsets: Array, text: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = element(text, offsets[i], offsets[i + 1])


@loop
def _hash_keys(keys: Array, seed: np.uint64, purpose: np.uint64, out: Array) -> None:
    salt = mix(mix(seed + np.uint64(_GOLDEN)) + purpose)
    for i in range(len(keys)):
        out[i] = mix(keys[i] * np.uint64(_GOLDEN) + salt)
