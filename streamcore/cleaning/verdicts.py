"""Which records go, and why. The promise is kept here: a record is dropped only for one that stays."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamcore.cleaning.exchange import Arrays, Inbox, Mail
from streamcore.compute.kernels import loop
from streamcore.items.columns import Array

REASONS = ("empty", "copy", "near-copy", "overlap", "outlier")
EMPTY, COPY, NEAR_COPY, OVERLAP, OUTLIER = range(len(REASONS))
KEPT = len(REASONS)
NO_MATCH = -1
SHOWN_PAIRS = 20
"""How many pairs on each side of the threshold are kept for a person to read."""
_IS_DROPPED, _HAS_COPIES = 1, 2


class Verdicts(NamedTuple):
    """Dropped records."""

    keys: Array
    reasons: Array
    """Places in `REASONS`."""
    matches: Array
    """The key of the kept record, the number of the reference record, or `NO_MATCH`."""
    similarities: Array
    """NaN for an empty record."""

    @staticmethod
    def of(
        keys: Array,
        reasons: Array | int,
        matches: Array | int = NO_MATCH,
        similarities: Array | float = np.nan,
    ) -> "Verdicts":
        """A single value stands for all the records."""
        return Verdicts(
            np.array(keys, np.int64),
            np.full(len(keys), reasons, np.uint8),
            np.full(len(keys), matches, np.int64),
            np.full(len(keys), similarities, float),
        )

    @staticmethod
    def in_order(parts: Sequence[Arrays]) -> "Verdicts":
        columns = zip(Verdicts.of(np.empty(0), EMPTY), *parts, strict=True)
        joined = Verdicts(*map(np.concatenate, columns))
        return joined.take(np.argsort(joined.keys, kind="stable"))

    def take(self, rows: Array | slice) -> "Verdicts":
        return Verdicts(*(column[rows] for column in self))


class RecordPairs(NamedTuple):
    """Pairs of records, by their keys."""

    later: Array
    earlier: Array
    similarities: Array

    @staticmethod
    def joined(parts: Sequence[Arrays]) -> "RecordPairs":
        none = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return RecordPairs(*map(np.concatenate, zip(none, *parts, strict=True)))

    def take(self, rows: Array | slice) -> "RecordPairs":
        return RecordPairs(*(column[rows] for column in self))

    def by_record(self) -> "RecordPairs":
        """In the order of the later records, and each one's most similar partner first."""
        return self.take(np.lexsort((self.earlier, -self.similarities, self.later)))

    def closest(self, count: int) -> "RecordPairs":
        """The most similar pairs, with one for each later record."""
        order = np.lexsort((self.earlier, self.later, -self.similarities))
        firsts = np.unique(self.later[order], return_index=True)[1]
        return self.take(order[np.sort(firsts)[:count]])


def positions_in(sorted_keys: Array, keys: Array) -> tuple[Array, Array]:
    """Which of the keys are among the sorted ones, and where those are."""
    places = np.searchsorted(sorted_keys, keys)
    rows = np.flatnonzero(places < len(sorted_keys))
    rows = rows[sorted_keys[places[rows]] == keys[rows]]
    return rows, places[rows]


def decide(_: int, inbox: Inbox) -> Iterator[Mail]:
    """Go through the pairs in the records' order. It takes a byte for each record."""
    states = np.zeros(int(inbox.only("census")[1].max()) + 1, np.uint8)
    for copies in inbox.each("copies"):
        states[Verdicts(*copies).matches] = _HAS_COPIES
    originals = []
    for shard, arrays in inbox.with_senders("matches"):
        pairs = RecordPairs(*arrays)
        is_reason = np.zeros(len(pairs.later), bool)
        _drop_for_kept(pairs.later, pairs.earlier, states, is_reason)
        later, earlier, similarities = pairs.take(is_reason)
        verdicts = Verdicts.of(later, NEAR_COPY, earlier, similarities)
        originals.append(verdicts.take(states[later] & _HAS_COPIES != 0))
        yield Mail("repeats", shard, verdicts)
    # A copy of a dropped record goes for the same kept record as that one.
    dropped_originals = Verdicts.in_order(originals)
    for shard, copies in inbox.with_senders("copies"):
        verdicts = Verdicts.of(*copies)
        rows, places = positions_in(dropped_originals.keys, verdicts.matches)
        verdicts.reasons[rows] = NEAR_COPY
        verdicts.matches[rows] = dropped_originals.matches[places]
        verdicts.similarities[rows] = dropped_originals.similarities[places]
        yield Mail("repeats", shard, verdicts)
    yield Mail("dropped", 0, [np.packbits(states & _IS_DROPPED, bitorder="little")])
    misses = RecordPairs.joined(list(inbox.each("misses")))
    both_kept = (states[misses.later] | states[misses.earlier]) & _IS_DROPPED == 0
    yield Mail("closest", 0, misses.take(both_kept).closest(SHOWN_PAIRS))


@loop
def _drop_for_kept(later: Array, earlier: Array, states: Array, is_reason: Array) -> None:
    for pair in range(len(later)):
        if not (states[later[pair]] | states[earlier[pair]]) & _IS_DROPPED:
            states[later[pair]] |= _IS_DROPPED
            is_reason[pair] = True
