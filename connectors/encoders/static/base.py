"""What all static models do with their table and their tokenizer."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import numpy as np

from streamcore.compute.threads import ordered_map
from streamcore.connectors.encoders.base import UNREAD, Encoded, Encoder, are_mostly_unknown
from streamcore.connectors.encoders.static.tokenizing import Cuts, WordTokenizer
from streamcore.connectors.encoders.static.words import TokenTable, WordCache
from streamcore.items.columns import Array, Ragged, as_ragged, frozen, take

_MOST_THREADS = 4
"""Each thread needs a cache of its own, and more of them would only wait for the reader."""
_LEAST_BYTES_A_THREAD = 2**16


class StaticEncoder(Encoder):
    """Adds up the vectors of all of a text's tokens, however long it is."""

    chunk_bytes = None

    def __init__(self, table: TokenTable, tokenizer: WordTokenizer, cuts: Cuts) -> None:
        self._table = table
        self._make_cache = partial(WordCache, tokenizer, cuts)
        self._idle_caches: list[WordCache] = []

    def encode(self, texts: Ragged, threads: int) -> Encoded:
        sums = np.zeros((len(texts), self._table.vectors.shape[1]), np.float32)
        tokens = np.zeros((len(texts), 2), np.int64)

        def add_up(rows: slice) -> None:
            with self._borrow_cache() as cache:
                cache.add_up(as_ragged(take(texts, rows)), self._table, sums[rows], tokens[rows])

        parts = _equal_parts(texts, min(threads, _MOST_THREADS))
        for _ in ordered_map(add_up, parts, len(parts)):
            pass
        known, unknown = tokens.T
        # A vector of zeros has no direction, so the texts without a known token share another.
        sums[known == 0] = 1
        return Encoded(sums, {UNREAD: int(are_mostly_unknown(known, unknown).sum())})

    def count(self, texts: Ragged) -> Mapping[str, int]:
        return self.encode(texts, 1).counts

    @contextmanager
    def _borrow_cache(self) -> Iterator[WordCache]:
        """A cache that was interrupted may hold a word without its tokens, so it is not given back."""
        try:
            cache = self._idle_caches.pop()
        except IndexError:
            cache = self._make_cache()
        yield cache
        self._idle_caches.append(cache)


def make_table(vectors: Array, rows: Array | None = None, weights: Array | None = None) -> TokenTable:
    """By default each token has the row of its own number, and a weight of 1."""
    if rows is None:
        rows = np.arange(len(vectors))
    if weights is None:
        weights = np.ones(rows.shape)
    return TokenTable(frozen(vectors, np.float32), frozen(rows, np.int32), frozen(weights, np.float32))


def _equal_parts(texts: Ragged, most: int) -> list[slice]:
    """Runs of rows with about the same number of bytes."""
    size = len(texts.values)
    count = max(1, min(most, size // _LEAST_BYTES_A_THREAD))
    middles = np.searchsorted(texts.offsets, np.arange(1, count) * size // count).tolist()
    return [slice(start, stop) for start, stop in pairwise([0, *middles, len(texts)]) if start < stop]
