"""Cleaning, as steps that any runtime can run. No answer depends on how the records were cut.

1. `admit` drops empty records, and stores the others in shards.
2. Records with equal fingerprints are copies. Only the first goes on, so a million copies cost no more.
3. `ByWording` or `ByMeaning` finds pairs within the threshold, a bounded number for each record.
4. `verdicts.decide` goes through those pairs in order, and drops a record only for one that it has kept.
5. `Outliers` ranks what is left.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcore.cleaning.by_meaning import ByMeaning, Outliers
from streamcore.cleaning.by_wording import ByWording
from streamcore.cleaning.cosines import to_codes
from streamcore.cleaning.exchange import SHARD_SPAN, Arrays, Exchange, Inbox, Mail, rows_for_each
from streamcore.cleaning.shards import Census, Prints, received_entries, send_entries
from streamcore.cleaning.sketches import SIGNATURE_BITS, BucketEntries, PairingLimits, pairs_in_buckets
from streamcore.cleaning.verdicts import (
    COPY,
    NEAR_COPY,
    NO_MATCH,
    OUTLIER,
    Verdicts,
    decide,
    positions_in,
)
from streamcore.cleaning.words import Fingerprints, byte_fingerprints
from streamcore.items.columns import Array, Ragged, take

ADMITTED = "early prints records twins"
"""The topics that `admit` writes."""
_COPY_PARTS = 64


class Arrivals(NamedTuple):
    """Some consecutive records, as cleaning needs them."""

    keys: Array
    exact: Array
    """A hash that is equal only for exact copies."""
    contents: Ragged | Array | None
    """Folded texts, vectors, or None where only exact copies can be told."""
    dropped: Verdicts
    """Those of the records that are empty, or that overlap a reference."""


@dataclass(frozen=True)
class Cleaner:
    """Post what `admit` makes of all records, and call `run`. The topic "verdicts" then has each shard's."""

    method: ByWording | ByMeaning | None
    outlier_share: float = 0

    def admit(self, arrivals: Arrivals) -> Iterator[tuple[int, Mail]]:
        """Messages, each with the shard that sends it."""
        keys = arrivals.keys
        is_left = np.ones(len(keys), bool)
        is_left[np.searchsorted(keys, arrivals.dropped.keys)] = False
        for _, rows in rows_for_each((keys - keys[:1]) // SHARD_SPAN):
            shard = int(keys[rows[0]])
            if not is_left[rows].all():
                start, stop = np.searchsorted(arrivals.dropped.keys, [shard, keys[rows[-1]] + 1])
                yield shard, Mail("early", shard, arrivals.dropped.take(slice(start, stop)))
            rows = rows[is_left[rows]]
            if len(rows):
                contents = arrivals.contents
                if contents is not None and len(rows) < len(keys):
                    contents = take(contents, rows)
                for mail in _store(shard, keys[rows], arrivals.exact[rows], contents):
                    yield shard, mail

    def run(self, exchange: Exchange) -> None:
        exchange.run(_find_firsts, reads="twins", writes="firsts")
        exchange.run(_set_copies_aside, reads="prints firsts", writes="copies distinct counts")
        exchange.run(_take_census, reads="counts", writes="census")
        exchange.forget("twins firsts counts")
        if self.method:
            self.method.find_pairs(exchange)
        exchange.run(decide, reads="census copies matches misses", writes="repeats dropped closest")
        exchange.forget("prints distinct copies matches misses")
        if self.outlier_share:
            Outliers(self.outlier_share).find(exchange)
        exchange.forget("members")
        exchange.run(_gather_verdicts, reads="early repeats far", knows="outliers", writes="verdicts")


def hash_rows(matrix: Array) -> Array:
    """A hash of each row's bytes."""
    row_bytes = matrix.shape[1] * matrix.itemsize
    values = np.ascontiguousarray(matrix).reshape(-1).view(np.uint8)
    return byte_fingerprints(np.arange(len(matrix) + 1) * row_bytes, values)


def _store(shard: int, keys: Array, exact: Array, contents: Ragged | Array | None) -> Iterator[Mail]:
    records: Arrays = ()
    fingerprints = exact
    sizes = np.zeros(len(keys), np.int64)
    if isinstance(contents, Ragged):
        prints = Fingerprints.of(contents)
        sizes = np.diff(contents.offsets)
        # Nothing is left of a text that is all punctuation, so only its bytes can tell it from another.
        fingerprints = np.where(sizes > 0, prints.wording, exact)
        records = [contents.offsets, contents.values, prints.letters]
    elif contents is not None:
        codes = to_codes(contents)
        sizes = np.full(len(keys), codes[0].nbytes)
        fingerprints = hash_rows(codes)
        records = [codes]
    yield Mail("records", shard, records)
    yield Mail("prints", shard, Prints(keys, fingerprints, sizes))
    yield from send_entries(
        "twins", BucketEntries(fingerprints, exact[:, None], (keys - shard).astype(np.uint16)), _COPY_PARTS
    )


def _find_firsts(_: int, inbox: Inbox) -> Iterator[Mail]:
    limits = PairingLimits(members=1, partners=1, differing_bits=SIGNATURE_BITS)
    for shard, *pairs in pairs_in_buckets(*received_entries(inbox, "twins"), limits):
        yield Mail("firsts", shard, pairs)


def _set_copies_aside(shard: int, inbox: Inbox) -> Iterator[Mail]:
    prints = Prints(*inbox.only("prints"))
    is_distinct = np.ones(len(prints.keys), bool)
    if pairs := inbox.joined("firsts"):
        rows, firsts, differing_bits = pairs
        keys = shard + rows.astype(np.int64)
        is_distinct[np.searchsorted(prints.keys, keys)] = False
        yield Mail("copies", 0, Verdicts.of(keys, np.where(differing_bits, NEAR_COPY, COPY), firsts, 1.0))
    yield Mail("distinct", shard, [is_distinct])
    counts = (shard, prints.keys[-1], is_distinct.sum(), prints.sizes[is_distinct].sum())
    yield Mail("counts", 0, Census(*np.array(counts, np.int64).reshape(-1, 1)))


def _take_census(_: int, inbox: Inbox) -> Iterator[Mail]:
    yield Mail("census", 0, inbox.joined("counts"))


def _gather_verdicts(shard: int, inbox: Inbox) -> Iterator[Mail]:
    repeats = Verdicts.in_order(list(inbox.each("repeats")))
    if outliers := inbox.only("outliers"):
        # No record may go for one that is gone too. A copy of an outlier is an outlier.
        rows, places = positions_in(outliers[0], repeats.matches)
        repeats.reasons[rows] = OUTLIER
        repeats.matches[rows] = NO_MATCH
        repeats.similarities[rows] = outliers[1][places]
    yield Mail("verdicts", shard, Verdicts.in_order([*inbox.each("early"), repeats, *inbox.each("far")]))
