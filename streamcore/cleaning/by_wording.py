"""The steps that find texts with nearly the same wording. Every pair that they pass on is checked exactly."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamcore.cleaning.exchange import Arrays, Exchange, Inbox, Mail
from streamcore.cleaning.shards import Census, Prints, received_entries, send_entries, send_pairs
from streamcore.cleaning.similarity import similarities
from streamcore.cleaning.sketches import Banding, PairingLimits, pairs_in_buckets
from streamcore.cleaning.templates import FEWEST_RECORDS, SAMPLE_BYTES, Templates
from streamcore.cleaning.verdicts import RecordPairs
from streamcore.cleaning.words import Words
from streamcore.items.columns import Array, Ragged, concat, take

WORDING_THRESHOLD = 0.75
_PART_ENTRIES = 2**19
_MEMBERS, _PARTNERS, _CANDIDATES = 64, 4, 24
_FEW_RECORDS, _MOST_EFFORT = 2**17, 8
_COMPARED_BYTES = 2**21
_ROW_SHIFT, _KEY_SHIFT = 47, 7
"""A candidate is one number: a record's row, the earlier record's key, and the bits in which they differ."""


@dataclass(frozen=True)
class ByWording:
    """A shard's "records" are its folded texts, and the fingerprints of their letters."""

    threshold: float
    name = "wording"

    def find_pairs(self, exchange: Exchange) -> None:
        exchange.run(self._sample, reads="prints distinct records", knows="census", writes="sample")
        exchange.run(self._learn_templates, reads="sample", writes="templates")
        exchange.run(
            self._sketch, reads="prints distinct records", knows="census templates", writes="entries"
        )
        exchange.run(self._pair, reads="entries", knows="census", writes="candidates")
        exchange.forget("sample entries")
        # Most near-copies need only one comparison: with their earliest candidate, if that is sure to stay.
        exchange.run(self._ask_for_earliest, reads="candidates", knows="census", writes="open asks withheld")
        exchange.forget("candidates")
        exchange.run(self._answer, reads="asks withheld prints records", writes="answers")
        exchange.run(
            self._settle_and_ask_for_rest,
            reads="answers open prints records",
            knows="census templates",
            writes="compared asks withheld",
        )
        exchange.run(self._answer, reads="asks withheld prints records", writes="answers")
        exchange.run(
            self._conclude,
            reads="answers compared prints records",
            knows="templates",
            writes="matches misses",
        )
        exchange.forget("records open asks withheld answers compared")

    def _sample(self, _: int, inbox: Inbox) -> Iterator[Mail]:
        prints = Prints(*inbox.only("prints"))
        chosen = Census(*inbox.only("census")).sampled(prints, SAMPLE_BYTES)
        rows = np.flatnonzero(chosen & inbox.only("distinct")[0] & (prints.sizes <= SAMPLE_BYTES // 8))
        texts = take(_texts(inbox), rows)
        yield Mail("sample", 0, [prints.fingerprints[rows], texts.offsets, texts.values])

    def _learn_templates(self, _: int, inbox: Inbox) -> Iterator[Mail]:
        parts = list(inbox.each("sample"))
        order = np.argsort(np.concatenate([part[0] for part in parts]))
        texts = take(concat([Ragged("bytes", part[1], part[2]) for part in parts]), order)
        yield Mail("templates", 0, Templates.learn(Words.of(texts), FEWEST_RECORDS))

    def _sketch(self, shard: int, inbox: Inbox) -> Iterator[Mail]:
        rows = np.flatnonzero(inbox.only("distinct")[0])
        offsets, values, letters = inbox.only("records")
        texts = Ragged("bytes", offsets, values)
        if len(rows) < len(texts):
            texts = take(texts, rows)
        banding = Banding.of(self.threshold)
        entries = banding.entries(texts, letters[rows], Templates(*inbox.only("templates")))
        places = (Prints(*inbox.only("prints")).keys[rows] - shard).astype(np.uint16)
        parts = math.ceil(_count(inbox) * banding.most_keys / _PART_ENTRIES)
        yield from send_entries("entries", entries._replace(rows=places[entries.rows]), parts)

    def _pair(self, _: int, inbox: Inbox) -> Iterator[Mail]:
        effort = _effort(inbox)
        limits = PairingLimits(
            _MEMBERS * effort, _PARTNERS * effort, Banding.of(self.threshold).most_differing_bits
        )
        for shard, rows, earlier, bits in pairs_in_buckets(*received_entries(inbox, "entries"), limits):
            yield Mail(
                "candidates", shard, [rows.astype(np.int64) << _ROW_SHIFT | earlier << _KEY_SHIFT | bits]
            )

    def _ask_for_earliest(self, shard: int, inbox: Inbox) -> Iterator[Mail]:
        later, earlier = _best_candidates(inbox.joined("candidates")[0], _CANDIDATES * _effort(inbox))
        later += shard
        firsts = _starts_of_runs(later)
        yield Mail("open", shard, [later, earlier])
        yield Mail("withheld", shard, [later[firsts]])
        yield from _ask(inbox, later[firsts], earlier[firsts])

    def _answer(self, _: int, inbox: Inbox) -> Iterator[Mail]:
        """Send the texts that were asked for, but for those that are withheld in this round."""
        asks = list(inbox.with_senders("asks"))
        if not asks:
            return
        keys = Prints(*inbox.only("prints")).keys
        texts = _texts(inbox)
        is_given = np.ones(len(keys), bool)
        for (withheld,) in inbox.each("withheld"):
            is_given[np.searchsorted(keys, withheld)] = False
        for asker, (later, earlier) in asks:
            rows = np.searchsorted(keys, earlier)
            given = is_given[rows]
            if given.any():
                sent, places = np.unique(rows[given], return_inverse=True)
                some = take(texts, sent)
                yield Mail(
                    "answers", asker, [later[given], earlier[given], places, some.offsets, some.values]
                )

    def _settle_and_ask_for_rest(self, shard: int, inbox: Inbox) -> Iterator[Mail]:
        if not inbox.only("open"):
            return
        later, earlier = inbox.only("open")
        compared = RecordPairs.joined(list(_compare_answers(inbox)))
        settled = compared.later[compared.similarities >= self.threshold]
        is_open = ~np.isin(later, settled)
        is_open[np.searchsorted(later, compared.later)] = False
        yield Mail("compared", shard, compared)
        yield Mail("withheld", shard, [settled])
        yield from _ask(inbox, later[is_open], earlier[is_open])

    def _conclude(self, _: int, inbox: Inbox) -> Iterator[Mail]:
        yield from send_pairs([*inbox.each("compared"), *_compare_answers(inbox)], self.threshold)


def _texts(inbox: Inbox) -> Ragged:
    offsets, values, _ = inbox.only("records")
    return Ragged("bytes", offsets, values)


def _count(inbox: Inbox) -> int:
    return int(Census(*inbox.only("census")).records.sum())


def _effort(inbox: Inbox) -> int:
    """A small input can afford wider limits."""
    return max(1, min(_MOST_EFFORT, _FEW_RECORDS // _count(inbox)))


def _starts_of_runs(values: Array) -> Array:
    is_start = np.ones(len(values), bool)
    is_start[1:] = values[1:] != values[:-1]
    return np.flatnonzero(is_start)


def _best_candidates(candidates: Array, most: int) -> tuple[Array, Array]:
    """Rows and earlier keys, in order. A row keeps its earliest candidate, and those that differ least."""
    candidates.sort()
    candidates = candidates[_starts_of_runs(candidates >> _KEY_SHIFT)]
    rows = candidates >> _ROW_SHIFT
    starts = _starts_of_runs(rows)
    counts = np.diff(starts, append=len(rows))
    if counts.max() > most:
        bits = candidates % 2**_KEY_SHIFT
        bits[starts] = -1
        ranks = np.arange(len(rows)) - np.repeat(starts, counts)
        candidates = np.sort(candidates[np.lexsort((bits, rows))[ranks < most]])
    return candidates >> _ROW_SHIFT, candidates % 2**_ROW_SHIFT >> _KEY_SHIFT


def _ask(inbox: Inbox, later: Array, earlier: Array) -> Iterator[Mail]:
    for shard, rows in Census(*inbox.only("census")).shards_of(earlier):
        yield Mail("asks", shard, [later[rows], earlier[rows]])


def _compare_answers(inbox: Inbox) -> Iterator[RecordPairs]:
    """The similarity of each pair that was answered. Small answers are joined, and large ones are cut."""
    own = None
    for later, earlier, places, theirs in _joined_answers(inbox):
        own = _texts(inbox) if own is None else own
        rows = np.searchsorted(Prints(*inbox.only("prints")).keys, later)
        templates = Templates(*inbox.only("templates"))
        order = np.argsort(rows, kind="stable")
        sizes = (np.diff(own.offsets)[rows] + np.diff(theirs.offsets)[places])[order]
        for some in np.split(order, _starts_of_runs(np.cumsum(sizes) // _COMPARED_BYTES)[1:]):
            own_rows, left = np.unique(rows[some], return_inverse=True)
            their_rows, right = np.unique(places[some], return_inverse=True)
            texts = concat([take(own, own_rows), take(theirs, their_rows)])
            yield RecordPairs(
                later[some], earlier[some], similarities(texts, left, right + len(own_rows), templates)
            )


def _joined_answers(inbox: Inbox) -> Iterator[tuple[Array, Array, Array, Ragged]]:
    def join(answers: list[Arrays]) -> tuple[Array, Array, Array, Ragged]:
        later, earlier, places, offsets, values = zip(*answers, strict=True)
        texts = [Ragged("bytes", *text) for text in zip(offsets, values, strict=True)]
        firsts = np.cumsum([0, *map(len, texts[:-1])])
        shifted = [some + first for some, first in zip(places, firsts, strict=True)]
        return np.concatenate(later), np.concatenate(earlier), np.concatenate(shifted), concat(texts)

    waiting: list[Arrays] = []
    size = 0
    for answer in inbox.each("answers"):
        waiting.append(answer)
        size += len(answer[-1])
        if size >= 4 * _COMPARED_BYTES:
            yield join(waiting)
            waiting = []
            size = 0
    if waiting:
        yield join(waiting)
