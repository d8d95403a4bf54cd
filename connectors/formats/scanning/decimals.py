"""Tokens as float64, rounded exactly as Python's `float` rounds them."""

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.connectors.formats.scanning.characters import (
    LETTER_E,
    LOWER_CASE_BIT,
    MINUS,
    NINE,
    PLUS,
    ZERO,
)
from streamcore.connectors.formats.scanning.tokens import POWERS, leading_digits, pieces
from streamcore.connectors.formats.scanning.vectorised import high, word, zeros
from streamcore.items import hashing
from streamcore.items.columns import Array, Ragged, frozen

_U = np.uint64
_EXACT_TENS = np.array([float(10**power) for power in range(23)])
_LEAST, _MOST = -300, 280  # Powers of ten with which 19 digits neither overflow nor lose precision.
_SCALED = [(10 ** max(power, 0) << 1100) // 10 ** max(-power, 0) for power in range(_LEAST, _MOST + 1)]
_TENS = np.array([ten >> ten.bit_length() - 64 for ten in _SCALED], np.uint64)
_TWOS = np.array([ten.bit_length() - 64 - 1100 for ten in _SCALED])
"""Each power of ten is a little above _TENS * 2 ** _TWOS."""


def decimals(text: Array, spans: Array, marks: str = ".") -> Array:
    """The number in each span of the text, or NaN if it holds none. `marks` may start the fraction."""
    numbers = np.empty(len(spans))
    if _decimals(frozen(text), frozen(spans), ord(marks[0]), ord(marks[-1]), numbers):
        hard = np.flatnonzero(np.isinf(numbers))
        numbers[hard] = exactly(text, spans[hard])
    return numbers


def exactly(text: Array, spans: Array) -> list[float]:
    """The numbers for which `decimal` gave infinity."""
    return [float(token.replace(b",", b".")) for token in pieces(text, *spans.T).to_bytes()]


def elements_of(numbers: Array) -> Array:
    """The element that each number stands for as a label, so that 1, +1 and 1.0 are one group."""
    distinct, places = np.unique(numbers, return_inverse=True)
    names = Ragged.of_bytes(str(int(x) if x % 1 == 0 else x).encode() for x in distinct.tolist())
    return hashing.elements(names.offsets, names.values)[places]


@inline
def decimal(text: Array, at: int, stop: int, mark: int, other_mark: int) -> float:
    """The number in text[at:stop], NaN if there is none, or infinity if it is too close to call."""
    if at >= stop:
        return np.nan
    negative = text[_U(at)] == MINUS
    first = at + (negative | (text[_U(at)] == PLUS))
    at, mantissa, dropped = _digits(text, first, stop, _U(0))
    digits = at - first
    power = dropped
    if at < stop and (text[_U(at)] == mark or text[_U(at)] == other_mark):
        first = at + 1
        at, mantissa, dropped = _digits(text, first, stop, mantissa)
        digits += at - first
        power -= at - first - dropped
    if at < stop and text[at] | LOWER_CASE_BIT == LETTER_E:
        at += 1
        down = at < stop and text[at] == MINUS
        at += down or (at < stop and text[at] == PLUS)
        if at >= stop:
            return np.nan
        exponent = 0
        while at < stop and ZERO <= text[at] <= NINE:
            exponent = min(exponent * 10 + (text[at] - ZERO), 2**40)
            at += 1
        power += -exponent if down else exponent
    if at < stop or digits == 0:
        return np.nan
    size: float = _scale(mantissa, power) * (1.0 - 2.0 * negative)
    return size


@inline
def _digits(text: Array, at: int, stop: int, mantissa: np.uint64) -> tuple[int, np.uint64, int]:
    """Where the digits end, the mantissa with up to 19 of them, and how many more there were."""
    while at + 8 <= len(text) and mantissa < _U(10**11):
        value, length = leading_digits(word(text, at))
        if length == 0 or at + length > stop:
            break
        mantissa = mantissa * POWERS[_U(length)] + value
        at += length
        if length < 8:
            return at, mantissa, 0
    dropped = 0
    while at < stop and ZERO <= text[_U(at)] <= NINE:
        if mantissa < _U(10**18):
            mantissa = mantissa * _U(10) + _U(text[_U(at)] - ZERO)
        else:
            dropped += 1
        at += 1
    return at, mantissa, dropped


@inline
def _scale(mantissa: np.uint64, power: int) -> float:
    """mantissa * 10 ** power: by one exact operation (Clinger), or from a 64-bit product (Eisel, Lemire)."""
    if mantissa <= _U(2**53) and -22 <= power <= 22:
        exact = np.float64(np.int64(mantissa))
        return exact * _EXACT_TENS[_U(power)] if power >= 0 else exact / _EXACT_TENS[_U(-power)]  # type: ignore[no-any-return]
    if mantissa == _U(0) or not _LEAST <= power <= _MOST:
        return np.inf if mantissa else 0.0
    shift = zeros(mantissa)
    product = high(mantissa << shift, _TENS[_U(power - _LEAST)])
    spare = _U(10) + (product >> _U(63))
    rest = product & ((_U(1) << spare) - _U(1))
    half = _U(1) << (spare - _U(1))
    # The product is too small by less than 2, or by less than 19 if digits were dropped.
    if half - _U(19 if mantissa >= _U(10**18) else 2) <= rest <= half:
        return np.inf
    twos = _TWOS[_U(power - _LEAST)] + 64 + np.int64(spare) - np.int64(shift)
    bits = (_U(twos + 1074) << _U(52)) + (product >> spare) + _U(rest > half)
    return _U(bits).view(np.float64)


@loop
def _decimals(text: Array, spans: Array, mark: int, other_mark: int, numbers: Array) -> int:
    hard = 0
    for i in range(len(numbers)):
        numbers[i] = decimal(text, spans[i, 0], spans[i, 1], mark, other_mark)
        hard += abs(numbers[i]) == np.inf
    return hard
