"""What `likeness` and `overlap` share: picks that resemble some examples, and are no copies of each other.

The value is the sum over the examples of ln(1 + 10 × the picks' total similarity to it). The logarithm shares
the picks among the examples. A near-copy of an earlier pick adds nothing.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from streamcore.compute.kernels import loop
from streamcore.compute.search import cells_around, in_float32
from streamcore.compute.threads import one_blas_thread
from streamcore.items.columns import Array, Column, Ragged, frozen, take
from streamcore.objectives.abilities import TakesExamples
from streamcore.objectives.base import OracleContext
from streamcore.objectives.oracles import Oracle, subroutine
from streamcore.validation import number

LISTED = 6
"""An item counts for so many examples. If it counted for all, one that is a little like many would win."""
_STEEPNESS = 10
_SIMILARITIES_AT_ONCE = 2**19
_COPY = -1
_HEAD = 48
"""How many of a point's first coordinates are compared before the rest."""
_GROUP = 64
"""How many picks an item is compared with at once."""
_MOST_TRIED = 4096
_PICKS_PER_CELL = 32

Items = TypeVar("Items", Array, Ragged)


class PicksByCell(NamedTuple):
    """With thousands of picks, an item is compared only with those in the cells around it."""

    around: Array
    """Each item's nearest cells. It has no columns if every pick is to be tried."""
    latest: Array
    """For each cell, the place of its latest pick, or -1."""
    earlier: Array
    """For each place, that of the cell's pick before it, or -1."""

    @staticmethod
    def of(points: Array, room: int, threads: int) -> "PicksByCell":
        around = np.empty((len(points), 0), np.int32)
        if room > _MOST_TRIED:
            around = cells_around(in_float32(points)[0], room // _PICKS_PER_CELL, threads)
        return PicksByCell(around, np.full(around.max(initial=0) + 1, -1), np.full(room, -1))


class ExampleTotals(NamedTuple):
    """The oracle: each item's most similar examples, and how much of each example the picks hold."""

    examples: Array
    amounts: Array
    points: Array
    reach: Array
    """Two items are near-copies if their points' squared distance is within the reach of either."""
    totals: Array
    checked: Array
    """For each item, how many of the picks it is known not to copy, or `_COPY`."""
    order: Array
    counted: Array
    """For each pick in `order`, whether it is in the totals. A near-copy is not."""
    size: Array
    heads: Array
    """A column for each pick: the first coordinates of its point, which tell it apart from most items."""
    widest: float
    """The greatest reach."""
    scratch: Array
    cells: PicksByCell

    def gain(self, item: int) -> float:
        gain = _value_of(self, item, 0.0)
        return 0.0 if gain == 0 or _is_copy(self, item) else gain

    def ceiling(self, item: int) -> float:
        return _value_of(self, item, 0.0)

    def add(self, item: int) -> None:
        size = self.size[0]
        _place_pick(self, size, item, not _is_copy(self, item))
        _change_totals(self, size, 1.0)
        _file_pick(self, size)
        self.size[0] = size + 1

    def remove(self, item: int) -> int:
        last = self.size[0] - 1
        for place in range(last + 1):
            if self.order[place] == item:
                _change_totals(self, place, -1.0)
                _place_pick(self, place, self.order[last], self.counted[last])
                break
        self.size[0] = last
        self.checked[:] = 0
        self.cells.latest[:] = -1
        for place in range(last):
            _file_pick(self, place)
        return len(self.checked)

    def losses(self, picks: Array, scale: float, out: Array) -> int:
        for place in range(self.size[0]):
            if self.counted[place]:
                out[self.order[place]] += scale * _value_of(self, self.order[place], 1.0)
        return len(picks) * 40 * LISTED

    def overlaps(self, item: int, picks: Array, scale: float, out: Array) -> int:
        gain = self.gain(item)
        copies = 0
        copied = 0
        if gain == 0:
            for place in range(self.size[0]):
                if _are_copies(self, item, self.order[place]):
                    copies += 1
                    copied = place
        for place in range(self.size[0]):
            if copies == 0 or (copies == 1 and place == copied):
                _change_totals(self, place, -1.0)
                out[self.order[place]] += scale * (_value_of(self, item, 0.0) - gain)
                _change_totals(self, place, 1.0)
        return len(picks) * 400 * LISTED  # Swaps seldom help here, so they are allowed little time.

    def state(self) -> tuple[Array, ...]:
        return self.totals, self.checked, self.size, self.cells.latest


@subroutine
def _value_of(oracle: ExampleTotals, item: int, held: float) -> float:
    """What the item's amounts add to the totals, of which they are already part if `held` is 1."""
    growth = 0.0
    for i in range(oracle.amounts.shape[1]):
        amount = oracle.amounts[item, i]
        growth += (1 + growth) * amount / (1 + oracle.totals[oracle.examples[item, i]] - held * amount)
    return math.log1p(growth)


@subroutine
def _change_totals(oracle: ExampleTotals, place: int, sign: float) -> None:
    """Add the amounts of the pick at that place to the totals, or with a `sign` of -1 take them away."""
    item = oracle.order[place]
    if oracle.counted[place]:
        for i in range(oracle.amounts.shape[1]):
            oracle.totals[oracle.examples[item, i]] += sign * oracle.amounts[item, i]


@subroutine
def _place_pick(oracle: ExampleTotals, place: int, item: int, counted: bool) -> None:
    """Put the item at that place in the order of the picks."""
    oracle.order[place] = item
    oracle.counted[place] = counted
    for j in range(len(oracle.heads)):
        oracle.heads[j, place] = oracle.points[item, j]


@subroutine
def _file_pick(oracle: ExampleTotals, place: int) -> None:
    cells = oracle.cells
    if cells.around.shape[1]:
        home = cells.around[oracle.order[place], 0]
        cells.earlier[place] = cells.latest[home]
        cells.latest[home] = place


@subroutine
def _is_copy(oracle: ExampleTotals, item: int) -> bool:
    if oracle.cells.around.shape[1]:
        return _copies_a_pick_nearby(oracle, item)
    return _copies_any_pick(oracle, item)


@subroutine
def _copies_a_pick_nearby(oracle: ExampleTotals, item: int) -> bool:
    if oracle.checked[item] == _COPY:
        return True
    for cell in oracle.cells.around[item]:
        place = oracle.cells.latest[cell]
        while place >= oracle.checked[item]:
            if _are_copies(oracle, item, oracle.order[place]):
                oracle.checked[item] = _COPY
                return True
            place = oracle.cells.earlier[place]
    oracle.checked[item] = oracle.size[0]
    return False


@subroutine
def _copies_any_pick(oracle: ExampleTotals, item: int) -> bool:
    start = oracle.checked[item]
    size = oracle.size[0]
    while _COPY < start < size:
        # Picks are taken in whole groups and coordinates in fours, which suits vector instructions.
        first = start - start % _GROUP
        squares = oracle.scratch
        for i in range(_GROUP):
            squares[i] = 0
        heads = oracle.heads
        point = oracle.points[item]
        for j in range(0, len(heads), 4):
            a, b, c, d = heads[j, first:], heads[j + 1, first:], heads[j + 2, first:], heads[j + 3, first:]
            w, x, y, z = point[j], point[j + 1], point[j + 2], point[j + 3]
            for i in range(len(squares)):
                squares[i] += (a[i] - w) ** 2 + (b[i] - x) ** 2 + (c[i] - y) ** 2 + (d[i] - z) ** 2
        stop = min(size, first + _GROUP)
        places = range(start, stop)
        start = stop
        for place in places:
            if squares[place - first] <= oracle.widest and _are_copies(oracle, item, oracle.order[place]):
                start = _COPY
    oracle.checked[item] = start
    return bool(start == _COPY)


@subroutine
def _are_copies(oracle: ExampleTotals, item: int, other: int) -> bool:
    ours = oracle.points[item]
    theirs = oracle.points[other]
    total = oracle.points.dtype.type(0)
    for j in range(len(ours)):
        total += (ours[j] - theirs[j]) * (ours[j] - theirs[j])
    return bool(total <= max(oracle.reach[item], oracle.reach[other]))


class Targeted(TakesExamples, Generic[Items]):
    """An objective that needs examples, and knows how similar an item is to each."""

    meaning = "how much the picks resemble the examples, without repeating each other"
    needs_examples = True
    ample_block = 2**14
    why_no_until = "every further item adds to its value"

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        for name in params.keys() & {"apart", "avoid"}:
            self.params[name] = number(name, params[name], strict=False)
        self.params = dict(sorted(self.params.items()))
        # Equal items that count once leave the value submodular. Items that are only near each other do not.
        self.unproven = "" if self.params.get("apart") == 0 else "the rule against near-copies"

    @abstractmethod
    def prepare(self, column: Column) -> Items:
        """The items in the form that the next two methods take."""

    @abstractmethod
    def similarities(self, items: Items, examples: Items) -> Array:
        """A row for each item and a column for each example, from 0 to 1."""

    @abstractmethod
    def neighbourhoods(self, items: Items, likeness: Array) -> tuple[Array, Array]:
        """Each item's point, and the default reach of its near-copies, given its best similarity."""

    def workspace_per_item(self, picks: int) -> int:
        return 12 * LISTED + 24

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        assert self.like is not None
        items = self.prepare(column)
        like = self.prepare(self.like)
        unlike = None if self.unlike is None else self.prepare(self.unlike)
        shape = len(items), min(LISTED, len(like))
        examples = np.zeros(shape, np.int32)
        amounts = np.zeros(shape)
        avoided = np.zeros(len(items))
        example_count = len(like) if unlike is None else len(like) + len(unlike)
        step = min(2048, _SIMILARITIES_AT_ONCE // example_count + 64)
        with one_blas_thread():
            for start in range(0, len(items), step):
                rows = slice(start, start + step)
                similarities = frozen(self.similarities(take(items, rows), like))
                _list_largest(similarities, similarities.view(np.uint64), examples[rows], amounts[rows])
                if unlike is not None:
                    avoided[rows] = self.similarities(take(items, rows), unlike).max(axis=1)
        points, reach = self.neighbourhoods(items, amounts[:, 0])
        if "apart" in self.params:
            reach = np.full(len(items), self.params["apart"] ** 2)
        if unlike is not None:
            odds = self.params.get("avoid", 1) * avoided / np.maximum(amounts[:, 0], 1e-100)
            amounts *= ((1 - avoided) / (1 + odds**2))[:, None]
        points = frozen(points)
        room = (context.picks // _GROUP + 1) * _GROUP
        return ExampleTotals(
            examples=examples,
            amounts=_STEEPNESS * amounts,
            points=points,
            reach=frozen(reach),
            totals=np.zeros(len(like)),
            checked=np.zeros(len(items), np.int64),
            order=np.zeros(room, np.int64),
            counted=np.zeros(room, bool),
            size=np.zeros(1, np.int64),
            heads=np.zeros((min(points.shape[1] // 4 * 4, _HEAD), room), points.dtype),
            widest=float(reach.max(initial=0)),
            scratch=np.zeros(_GROUP, points.dtype),
            cells=PicksByCell.of(points, room, context.threads),
        )


@loop
def _list_largest(similarities: Array, bits: Array, examples: Array, amounts: Array) -> None:
    """Each row's `LISTED` largest numbers, in falling order, with their columns. Ties go to the earlier.

    A key is a number's leading bits above its column's, so that it can be sorted in without a branch.
    """
    low = np.uint64(2**26 - 1)
    for row in range(len(bits)):
        a = b = c = d = e = f = np.uint64(0)
        for example in range(bits.shape[1]):
            key = (bits[row, example] | low) - np.uint64(example)
            a, key = max(a, key), min(a, key)
            b, key = max(b, key), min(b, key)
            c, key = max(c, key), min(c, key)
            d, key = max(d, key), min(d, key)
            e, key = max(e, key), min(e, key)
            f = max(f, key)
        for at in range(amounts.shape[1]):
            examples[row, at] = low - ((a, b, c, d, e, f)[at] & low)
            amounts[row, at] = similarities[row, examples[row, at]]
