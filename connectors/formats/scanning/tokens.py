"""A chunk of text as lines of tokens: the one tokeniser of sets, edges, libsvm and mtx.

A loop over bytes mispredicts a branch at the end of every token. So we find the tokens and line ends of
64 bytes at once as bit masks, and turn up to eight digits into a number with three multiplications.
"""

from dataclasses import dataclass, replace

import numpy as np

from streamcore.compute.kernels import inline, loop
from streamcore.connectors.formats.scanning.characters import (
    CARRIAGE_RETURN,
    HASH,
    MINUS,
    NINE,
    PERCENT,
    SPACE,
    TAB,
    ZERO,
)
from streamcore.connectors.formats.scanning.vectorised import (
    BLOCK,
    between,
    line_ends,
    lowest,
    matching,
    ones,
    word,
)
from streamcore.items.columns import Array, Ragged, frozen, gather, offsets_of
from streamcore.items.hashing import MAX_DIGITS, element

PLAIN, DIGITS, OTHER, COMMENT = range(4)
"""A token is an integer that is its own element, another integer (007, 10^30), neither, or starts # or %."""

_U = np.uint64
_ONE = _U(1)
_WHITE = sum(1 << byte for byte in b" \t\n\v\f\r")
POWERS = 10 ** np.arange(9, dtype=np.uint64)


@dataclass(frozen=True, eq=False)
class Tokens:
    """The records of a chunk: its lines that are neither blank nor comments."""

    text: Array
    lines: int
    """All the chunk's lines."""
    numbers: Array | None
    """Each record's line, or None if every line is a record."""
    bounds: Array
    """Line i is text[bounds[i]:bounds[i + 1]]."""
    offsets: Array
    """Record i has the tokens from offsets[i] up to offsets[i + 1]."""
    values: Array
    """Each token's element."""
    kinds: Array
    spans: Array
    """Each token's start and stop in the text, if they were asked for."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def records(self) -> Ragged:
        if self.numbers is None:
            return Ragged("bytes", self.bounds, self.text)
        return pieces(self.text, self.bounds[self.numbers], self.bounds[self.numbers + 1])

    def rows_of(self, mask: Array) -> Array:
        """The records that have a token under `mask`."""
        return np.unique(np.searchsorted(self.offsets, np.flatnonzero(mask), side="right") - 1)

    def keep(self, mask: Array) -> "Tokens":
        """The same records, with only the tokens under `mask`."""
        spans = self.spans[mask] if len(self.spans) else self.spans
        offsets = offsets_of(mask)[self.offsets]
        return replace(self, offsets=offsets, values=self.values[mask], kinds=self.kinds[mask], spans=spans)

    def without_blanks(self) -> "Tokens":
        filled = self.offsets[1:] > self.offsets[:-1]
        if filled.all():
            return self
        numbers = np.flatnonzero(filled)
        return replace(self, numbers=numbers, offsets=np.append(self.offsets[numbers], self.offsets[-1]))


def tokenise(text: Array, separator: str, *, spans: bool = False) -> Tokens:
    """The tokens between white space and `separator`, which is one character below "@"."""
    tokens = _scan(text, separator, values=True, spans=spans)
    if tokens.kinds.max(initial=0) == COMMENT:
        lengths = np.diff(tokens.offsets)
        comments = np.append(tokens.kinds, np.uint8(PLAIN))[tokens.offsets[:-1]] == COMMENT
        tokens = tokens.keep(np.repeat(~comments, lengths))
    return tokens.without_blanks()


def filled_lines(text: Array) -> Tokens:
    """The lines that are not blank, with no tokens read."""
    return _scan(text, " ", values=False, spans=False).without_blanks()


def pieces(text: Array, starts: Array, stops: Array) -> Ragged:
    offsets = offsets_of(stops - starts)
    return Ragged("bytes", offsets, gather(text, starts, offsets))


def quote_token(text: Array, start: int, stop: int) -> str:
    """A token, for a message."""
    token = text[start : min(stop, start + 200)].tobytes().decode(errors="replace")
    printable = "".join(c if c.isprintable() else "?" for c in token[:40])
    return f'"{printable}…"' if len(token) > 40 else f'"{printable}"'


def _scan(text: Array, separator: str, values: bool, spans: bool) -> Tokens:
    text = frozen(text)
    # Blocks are read whole and with a byte to spare, so the last is read from a padded copy.
    body = max(0, len(text) - 1) // BLOCK * BLOCK
    rest = text[body:].tobytes()
    if rest and not rest.endswith((b"\n", b"\r")):
        rest += b"\n"
    blocks = (text, body, np.frombuffer(rest.ljust(2 * BLOCK + 1), np.uint8), ord(separator))
    count, lines = _count(*blocks)
    bounds = np.empty(lines + BLOCK, np.int64)
    offsets = np.empty(lines + BLOCK, np.int64)
    starts = np.empty(count + BLOCK if values else 0, np.int64)
    _locate(*blocks, bounds, offsets, starts)
    bounds[lines] = len(text)
    elements = starts[:count]
    kinds = np.zeros(count if values else 0, np.uint8)
    places = np.empty((count if spans else 0, 2), np.int64)
    if values:
        _convert(text, ord(separator), elements, kinds, places)
    return Tokens(
        text, lines, None, bounds[: lines + 1], offsets[: lines + 1], elements.view(np.uint64), kinds, places
    )


@inline
def _masks(text: Array, at: int, separator: int) -> tuple[np.uint64, np.uint64]:
    """The block's bytes that are in tokens, and those that end lines."""
    gaps = between(text, at, TAB, CARRIAGE_RETURN) | matching(text, at, SPACE) | matching(text, at, separator)
    return ~gaps, line_ends(text, at)


@inline
def leading_digits(eight: np.uint64) -> tuple[np.uint64, int]:
    """The number that eight bytes start with, and its length."""
    eight ^= _U(0x3030303030303030)
    length = lowest(((eight + _U(0x7676767676767676)) | eight) & _U(0x8080808080808080)) >> 3
    eight <<= _U(-8 * length & 63)
    eight = (eight * _U(1 + (10 << 8)) >> _U(8)) & _U(0x00FF00FF00FF00FF)
    eight = (eight * _U(1 + (100 << 16)) >> _U(16)) & _U(0x0000FFFF0000FFFF)
    return eight * _U(1 + (10000 << 32)) >> _U(32), length


@inline
def _is_gap(byte: int, gaps: np.uint64) -> bool:
    return bool((byte < 64) & (gaps >> _U(byte & 63) & _ONE != 0))


@inline
def _any_token(text: Array, start: int, gaps: np.uint64) -> tuple[int, int]:
    """A token's stop and kind."""
    first = stop = start + (text[start] == MINUS)
    digits = True
    while stop < len(text) and not _is_gap(text[stop], gaps):
        digits &= ZERO <= text[stop] <= NINE
        stop += 1
    if not digits or stop == first:
        return stop, COMMENT if text[start] == HASH or text[start] == PERCENT else OTHER
    is_plain = stop - first <= MAX_DIGITS and (text[first] != ZERO or stop - start == 1)
    return stop, PLAIN if is_plain else DIGITS


@loop
def _count(text: Array, body: int, tail: Array, separator: int) -> tuple[int, int]:
    count = lines = 0
    carry = _U(0)
    for at in range(0, body + 2 * BLOCK, BLOCK):
        inside, ends = _masks(text if at < body else tail, at if at < body else at - body, separator)
        count += ones(inside & ~(inside << _ONE | carry))
        lines += ones(ends)
        carry = inside >> _U(63)
    return count, lines


@loop
def _locate(
    text: Array, body: int, tail: Array, separator: int, bounds: Array, offsets: Array, starts: Array
) -> None:
    """It writes a fixed number of places at a time, to spare a branch. Later blocks overwrite the excess."""
    count = line = bounds[0] = offsets[0] = 0
    carry = _U(0)
    for at in range(0, body + 2 * BLOCK, BLOCK):
        inside, ends = _masks(text if at < body else tail, at if at < body else at - body, separator)
        firsts = inside & ~(inside << _ONE | carry)
        carry = inside >> _U(63)
        place = line + 1
        line += ones(ends)
        while ends:
            for _ in range(3):
                bounds[_U(place)] = at + lowest(ends) + 1
                offsets[_U(place)] = count + ones(firsts & (ends ^ (ends - _ONE)))
                ends &= ends - _ONE
                place += 1
        place = count
        count += ones(firsts)
        while firsts and len(starts):
            for _ in range(12):
                starts[_U(place)] = at + lowest(firsts)
                firsts &= firsts - _ONE
                place += 1


@loop
def _convert(text: Array, separator: int, values: Array, kinds: Array, spans: Array) -> None:
    """Replace each token's start by its element."""
    gaps = _U(_WHITE) | _ONE << _U(separator)
    i = 0
    while i < len(values):
        # A loop of its own for the usual integer, so that all it needs stays in registers.
        while i < len(values) and values[_U(i)] + 16 < len(text):
            start = values[_U(i)]
            eight = word(text, start)
            value, length = leading_digits(eight)
            if length == 8:
                more, extra = leading_digits(word(text, start + 8))
                value = value * POWERS[extra] + more if extra else value
                length += extra
            # 0x3030 under this mask is a leading zero before another digit.
            if not _is_gap(text[_U(start + length)], gaps) or eight & _U(0xF0FF) == _U(0x3030):
                break
            values[_U(i)] = value
            if len(spans):
                spans[_U(i), 0], spans[_U(i), 1] = start, start + length
            i += 1
        if i < len(values):
            start = values[i]
            stop, kinds[i] = _any_token(text, start, gaps)
            values[i] = element(text, start, stop)
            if len(spans):
                spans[i, 0], spans[i, 1] = start, stop
            i += 1
