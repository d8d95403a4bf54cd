"""Tokens as float64, rounded exactly as Python's `float` rounds them."""

import numpy as np

from streamcore import hashing
from streamcore.columns import Array, Ragged, frozen
from streamcore.connectors.tokens import pieces
from streamcore.kernels import loop

_TENS = np.array([float(10**power) for power in range(23)])


def decimals(text: Array, spans: Array) -> Array:
    """The number in each span of the text, or NaN if it holds none."""
    numbers = np.empty(len(spans))
    _decimals(frozen(text), frozen(spans), numbers)
    hard = np.flatnonzero(np.isinf(numbers))
    if len(hard):
        import pyarrow as pa

        tokens = pieces(text, spans[hard, 0], spans[hard, 1])
        buffers = [None, pa.py_buffer(tokens.offsets), pa.py_buffer(tokens.values)]
        exact = pa.Array.from_buffers(pa.large_string(), len(hard), buffers).cast(pa.float64())
        numbers[hard] = np.frombuffer(exact.buffers()[1], np.float64, len(hard))
    return numbers


def elements_of(numbers: Array) -> Array:
    """The element that each number stands for as a label, so that 1, +1 and 1.0 are one group."""
    distinct, places = np.unique(numbers, return_inverse=True)
    names = Ragged.of_bytes(str(int(x) if x % 1 == 0 else x).encode() for x in distinct.tolist())
    return hashing.elements(names.offsets, names.values)[places]


@loop
def _decimals(text: Array, spans: Array, numbers: Array) -> None:
    """Infinity marks a number for Arrow: one whose digits or power of ten a float64 cannot hold exactly."""
    for i in range(len(numbers)):
        at, stop = spans[i, 0], spans[i, 1]
        negative = text[at] == 45
        at += negative or text[at] == 43
        mantissa = digits = power = points = 0
        while at < stop and (48 <= text[at] <= 57 or text[at] == 46):
            if text[at] == 46:
                points += 1
            else:
                if mantissa <= 2**53:
                    mantissa = mantissa * 10 + (text[at] - 48)
                digits += 1
                power -= points
            at += 1
        if at < stop and text[at] | 32 == 101:
            at += 1
            down = at < stop and text[at] == 45
            at += down or (at < stop and text[at] == 43)
            digits *= at < stop
            exponent = 0
            while at < stop and 48 <= text[at] <= 57:
                if exponent < 2**40:
                    exponent = exponent * 10 + (text[at] - 48)
                at += 1
            power += -exponent if down else exponent
        if at < stop or digits == 0 or points > 1:
            numbers[i] = np.nan
        elif mantissa > 2**53 or not -22 <= power <= 22:
            numbers[i] = np.inf
        else:
            size = mantissa * _TENS[power] if power >= 0 else mantissa / _TENS[-power]
            numbers[i] = -size if negative else size
