"""A shard is a run of consecutive records. Its number is the key of the first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcore.cleaning.exchange import Arrays, Inbox, Mail, rows_for_each
from streamcore.cleaning.sketches import BucketEntries
from streamcore.cleaning.verdicts import SHOWN_PAIRS, RecordPairs
from streamcore.items.columns import Array


class Prints(NamedTuple):
    """A shard's records, without their contents."""

    keys: Array
    fingerprints: Array
    """Records with the same one cannot be told apart by their similarity."""
    sizes: Array
    """The bytes that each would take in a sample."""


class Census(NamedTuple):
    """What all shards hold together, copies not counted."""

    shards: Array
    last_keys: Array
    records: Array
    sizes: Array

    def shards_of(self, keys: Array) -> Iterator[tuple[int, Array]]:
        """Each shard that holds some of the keys, with their positions."""
        for place, rows in rows_for_each(np.searchsorted(self.shards, keys, side="right") - 1):
            yield int(self.shards[place]), rows

    def sampled(self, prints: Prints, size: int) -> Array:
        """Which records are in a sample of about so many bytes. It does not depend on the shards."""
        share = size / max(1, int(self.sizes.sum()))
        chosen: Array = prints.fingerprints / 2.0**64 <= share
        return chosen


def send_entries(topic: str, entries: BucketEntries, parts: int) -> Iterator[Mail]:
    """Share out buckets among so many parts."""
    # The low bits of a key choose its slot within a part, so the high ones choose the part.
    high_bits = entries.keys.view(np.uint32)[1::2]
    for part, rows in rows_for_each(high_bits % np.uint32(parts)):
        yield Mail(topic, part, [column.take(rows, axis=0) for column in entries])


def received_entries(inbox: Inbox, topic: str) -> tuple[Iterator[tuple[int, BucketEntries]], int]:
    """Each shard's entries, and the number of them all."""
    count = sum(len(arrays[0]) for arrays in inbox.each(topic))
    return ((shard, BucketEntries(*arrays)) for shard, arrays in inbox.with_senders(topic)), count


def send_pairs(parts: list[Arrays], least: float) -> Iterator[Mail]:
    """Hand a shard's pairs to `verdicts.decide`. Some that fall short go too, for a person to read."""
    pairs = RecordPairs.joined(parts)
    is_match = pairs.similarities >= least
    yield Mail("matches", 0, pairs.take(is_match).by_record())
    yield Mail("misses", 0, pairs.take(~is_match).closest(8 * SHOWN_PAIRS))
