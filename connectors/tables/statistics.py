"""What a whole stream says of its columns: the means that fill holes, and the scales that even them out.

A column arrives as raw numbers. NaN stands for a missing number, and a category is a code of its own.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcore.items.columns import Array

MOST_CATEGORIES = 10_000
"""A column with more different values than this holds ids or free text."""
_MOST_INDICATORS = 100
_BLOCK_NUMBERS = 2**18
_FEW = 8


class Statistics(NamedTuple):
    """How raw rows become the vectors that the objective sees. States store it as a list."""

    means: list[float]
    factors: list[float]
    """What each raw column is multiplied by. It is empty where holes are filled and nothing is scaled."""
    categories: list[list[Any]]
    """For each column of categories: its place, and the codes that get an indicator of their own.
    Any other code shares one more, if the third value says so."""
    dropped: list[int]
    """The places of the columns that turned out to hold ids or free text."""
    missing: list[int]
    """How many numbers each raw column lacked."""

    def apply(self, raw: Array) -> Array:
        means = np.array(self.means)
        filled = np.where(np.isnan(raw), means.astype(raw.dtype), raw)
        if not self.factors:
            return filled
        coded = [*self.dropped, *(place for place, _, _ in self.categories)]
        pieces = [np.delete((filled - means) * self.factors, coded, axis=1)]
        for place, codes, has_others in self.categories:
            found = raw[:, place, None] == np.array(codes)
            found = np.column_stack([found, ~found.any(axis=1)]) if has_others else found
            pieces.append(found * self.factors[place])
        return np.ascontiguousarray(np.hstack(pieces))


class ColumnSurvey:
    """Running sums over raw rows. They are taken in blocks of one size, so batches do not sway the rounding.

    `widths` are the raw columns of each of the table's columns. `readings` are empty unless all are scaled.
    """

    def __init__(self, widths: Sequence[int], readings: Sequence[str]) -> None:
        self._widths = widths
        self._scales = bool(readings)
        width = sum(widths)
        places = dict(zip((np.cumsum(widths) - widths).tolist(), readings, strict=False))
        self._prose = {place for place, reading in places.items() if reading == "prose"}
        self._counts = {
            at: Counter[float]() for at, reading in places.items() if reading in ("category", "prose")
        }
        self._block = np.empty((max(1, _BLOCK_NUMBERS // width), width))
        self._filled = 0
        self._rows = 0
        self._present = np.zeros(width, np.int64)
        self._means, self._squares = np.zeros((2, width))
        self._least, self._most = np.full((2, width), np.nan)

    def add(self, raw: Array) -> None:
        while len(raw):
            room = self._block[self._filled :][: len(raw)]
            room[:], raw = raw[: len(room)], raw[len(room) :]
            self._filled += len(room)
            if self._filled == len(self._block):
                self._sum_up()

    def statistics(self) -> Statistics:
        self._sum_up()
        means = self._means.tolist()
        missing = (self._rows - self._present).tolist()
        if not self._scales:
            return Statistics(means, [], [], [], missing)
        variances = np.where(self._least < self._most, self._squares / max(1, self._rows), 0)
        categories = []
        dropped = []
        for place, counts in self._counts.items():
            if self._is_free(place):
                dropped.append(place)
                continue
            # Ties go to the value that came first, which is the same in every format.
            codes, sizes = zip(*counts.most_common(_MOST_INDICATORS), strict=True) if counts else ((), ())
            others = self._rows - sum(sizes)
            variances[place] = 1 - np.square(np.array([*sizes, others]) / max(1, self._rows)).sum()
            categories.append([place, list(codes), others > 0])
        # The numbers of a vector share one variance between them, which keeps its shape.
        totals = np.repeat(np.add.reduceat(variances, np.cumsum(self._widths) - self._widths), self._widths)
        factors = np.divide(1, np.sqrt(totals), out=np.zeros(len(totals)), where=totals > 0)
        return Statistics(means, factors.tolist(), categories, dropped, missing)

    def _is_free(self, place: int) -> bool:
        """Whether values come again too seldom to be categories. The code of a missing one is negative."""
        sizes = [size for code, size in self._counts[place].items() if code >= 0]
        seldom = 2 * len(sizes) > sum(sizes) and (len(sizes) > _FEW or place in self._prose)
        return seldom or len(self._counts[place]) > MOST_CATEGORIES

    def _sum_up(self) -> None:
        block = self._block[: self._filled]
        self._filled = 0
        if not len(block):
            return
        holes = np.isnan(block)
        present = len(block) - holes.sum(axis=0) if holes.any() else len(block)
        means = (np.where(holes, 0, block) if holes.any() else block).sum(axis=0) / np.maximum(1, present)
        share = present / np.maximum(1, self._present + present)
        step = means - self._means
        if self._scales:
            self._squares += np.nansum(np.square(block - means), axis=0) + step**2 * self._present * share
            self._least = np.fmin(self._least, np.fmin.reduce(block))
            self._most = np.fmax(self._most, np.fmax.reduce(block))
        self._means += step * share
        self._rows = self._rows + len(block)
        self._present = self._present + present
        for place, counts in self._counts.items():
            if len(counts) <= MOST_CATEGORIES:
                codes, firsts, sizes = np.unique(block[:, place], return_index=True, return_counts=True)
                order = np.argsort(firsts)
                counts.update(dict(zip(codes[order].tolist(), sizes[order].tolist(), strict=True)))
