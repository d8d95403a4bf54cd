"""The steps for vectors: pairs with a high cosine, and the records that lie farthest from the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from streamcore.cleaning.cosines import (
    COARSE_LENGTH,
    CosineCells,
    in_blocks,
    least_cosine,
    most_held,
    pairs_in_cell,
    product_tiles,
    to_coarse,
)
from streamcore.cleaning.exchange import Exchange, Inbox, Mail, rows_for_each
from streamcore.cleaning.shards import Census, Prints, send_pairs
from streamcore.cleaning.verdicts import NO_MATCH, OUTLIER, SHOWN_PAIRS, RecordPairs, Verdicts
from streamcore.items.columns import Array

COSINE_THRESHOLD = 0.9
_SAMPLE_BYTES = 2**24
_BLOCKS_SENT_TOGETHER = 128
_FULL_RANKS_FROM = 400
_WEIGHTS = {15: -1, 30: 2, 50: 2}
"""What the cosine with the neighbour of each rank adds to a record's closeness to the rest.

Junk comes in clumps, so the neighbours that count lie beyond a clump. A clump that stands apart from all else
counts against its members, since in varied data a sound record may be as far from its 30th neighbour.
"""


@dataclass(frozen=True)
class ByMeaning:
    """A shard's "records" are its vectors' codes."""

    threshold: float
    name = "cosine"

    def find_pairs(self, exchange: Exchange) -> None:
        exchange.run(self._sample, reads="prints distinct records", knows="census", writes="sample")
        exchange.run(self._learn_cells, reads="sample", knows="census", writes="cells")
        exchange.run(self._route, reads="prints distinct records", knows="cells", writes="members")
        exchange.forget("sample records")
        exchange.run(self._pair, reads="members", knows="census", writes="pairs")
        exchange.run(self._conclude, reads="pairs", writes="matches misses")
        exchange.forget("pairs")

    def _sample(self, _: int, inbox: Inbox) -> Iterator[Mail]:
        prints = Prints(*inbox.only("prints"))
        chosen = Census(*inbox.only("census")).sampled(prints, _SAMPLE_BYTES) & inbox.only("distinct")[0]
        yield Mail("sample", 0, [prints.fingerprints[chosen], inbox.only("records")[0][chosen]])

    def _learn_cells(self, _: int, inbox: Inbox) -> Iterator[Mail]:
        fingerprints, codes = inbox.joined("sample")
        records = int(Census(*inbox.only("census")).records.sum())
        yield Mail("cells", 0, CosineCells.learn(codes[np.argsort(fingerprints)], records, self.threshold))

    def _route(self, _: int, inbox: Inbox) -> Iterator[Mail]:
        (is_distinct,) = inbox.only("distinct")
        keys = Prints(*inbox.only("prints")).keys[is_distinct]
        codes = inbox.only("records")[0][is_distinct]
        cells = CosineCells(*inbox.only("cells")).nearest(codes, self.threshold)
        for cell, places in rows_for_each(cells.reshape(-1)):
            rows, ranks = np.divmod(places, cells.shape[1])
            yield Mail("members", cell, [keys[rows], codes[rows], ranks == 0])

    def _pair(self, _: int, inbox: Inbox) -> Iterator[Mail]:
        census = Census(*inbox.only("census"))
        members = ((keys, codes) for keys, codes, _ in inbox.each("members"))
        blocks = pairs_in_cell(members, self.threshold)
        while some := list(islice(blocks, _BLOCKS_SENT_TOGETHER)):
            pairs = RecordPairs.joined(some)
            is_match = pairs.similarities >= least_cosine(self.threshold)
            pairs = RecordPairs.joined([pairs.take(is_match), pairs.take(~is_match).closest(2 * SHOWN_PAIRS)])
            for shard, rows in census.shards_of(pairs.later):
                yield Mail("pairs", shard, pairs.take(rows))

    def _conclude(self, _: int, inbox: Inbox) -> Iterator[Mail]:
        pairs = RecordPairs(*inbox.joined("pairs"))
        # Two vectors often meet in several cells.
        firsts = np.unique((pairs.later - pairs.later.min()) << 40 | pairs.earlier, return_index=True)[1]
        yield from send_pairs([pairs.take(firsts)], least_cosine(self.threshold))


@dataclass(frozen=True)
class Outliers:
    """It follows `ByMeaning`, whose cells it uses. Records that were dropped there take no part."""

    share: float

    def find(self, exchange: Exchange) -> None:
        exchange.run(self._measure, reads="members", knows="census dropped", writes="closeness")
        exchange.run(self._take_farthest, reads="closeness", knows="census", writes="outliers far")

    def _measure(self, cell: int, inbox: Inbox) -> Iterator[Mail]:
        """Each record's closeness to the rest, in the cell of its nearest centre."""
        (dropped,) = inbox.only("dropped")

        def members(at_home: bool) -> Iterator[tuple[Array, Array]]:
            for keys, codes, is_home in inbox.each("members"):
                is_kept = dropped[keys // 8] >> (keys % 8) & 1 == 0
                chosen = is_kept & is_home if at_home else is_kept
                yield keys[chosen], codes[chosen]

        held = []
        for _, codes in in_blocks(members(at_home=False)):
            held.append(to_coarse(codes))
            if sum(map(len, held)) >= most_held(codes.shape[1]):
                break
        if not held:
            return
        targets = np.concatenate(held)
        del held
        records = int(Census(*inbox.only("census")).records.sum())
        # In a small input, these ranks would pass over whole topics. Rank 0 is the record itself.
        ranks = np.ceil(np.array(list(_WEIGHTS)) * min(1, records / _FULL_RANKS_FROM)).astype(np.int64)
        ranks = np.minimum(ranks, len(targets) - 1)
        weights = np.array(list(_WEIGHTS.values()))
        for keys, codes in in_blocks(members(at_home=True)):
            for rows, products in product_tiles(to_coarse(codes), targets):
                products.partition(-1 - ranks.max(), axis=1)
                nearest = np.sort(products[:, -1 - ranks.max() :], axis=1)
                yield Mail("closeness", 0, [keys[rows], nearest[:, -1 - ranks].astype(np.int64) @ weights])

    def _take_farthest(self, _: int, inbox: Inbox) -> Iterator[Mail]:
        wanted = round(self.share * sum(len(keys) for keys, _ in inbox.each("closeness")))

        def farthest(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
            keys, closeness = map(np.concatenate, zip(*parts, strict=True))
            rows = np.lexsort((-keys, closeness))[:wanted]
            return keys[rows], closeness[rows]

        held: list[tuple[Array, Array]] = []
        size = 0
        for keys, closeness in inbox.each("closeness"):
            held.append((keys, closeness))
            size += len(keys)
            if size > 2 * wanted + 2**16:
                held = [farthest(held)]
                size = wanted
        keys, closeness = farthest(held)
        order = np.argsort(keys)
        as_cosines = closeness[order] / (sum(_WEIGHTS.values()) * COARSE_LENGTH**2)
        verdicts = Verdicts.of(keys[order], OUTLIER, NO_MATCH, as_cosines)
        yield Mail("outliers", 0, [verdicts.keys, verdicts.similarities])
        for shard, rows in Census(*inbox.only("census")).shards_of(verdicts.keys):
            yield Mail("far", shard, verdicts.take(rows))
