"""The stage of `streamcore embed`, which makes only the vectors that it does not have already."""

from dataclasses import replace

import numpy as np

from streamcore.connectors.files.keyed_vectors import MISSING, KeyedVectors, row_type
from streamcore.connectors.stages.base import StageOutput
from streamcore.connectors.stages.embed import Embed
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, as_array, as_ragged, take
from streamcore.items.hashing import elements
from streamcore.objectives.faults import Fault
from streamcore.options import Options

REUSED = "reused vectors"


class EmbedAndKeep(Embed):
    """An item's data becomes the row of `kept` that has its vector.

    A vector depends only on the model and the text, so it is kept under the text's hash. Records may move,
    and their ids and other columns may change, without a vector being made again.
    """

    def __init__(self, options: Options, kept: KeyedVectors) -> None:
        super().__init__(options)
        self._kept = kept

    def apply(self, batch: Batch) -> StageOutput:
        texts, counts = self.prepare(batch)
        hashes = _hash_texts(texts)
        rows = self._kept.find(hashes)
        new = np.flatnonzero(rows == MISSING)
        counts[REUSED] = len(rows) - len(new)
        faults: list[Fault] = []
        if len(new):
            new_texts = texts if len(new) == len(rows) else as_ragged(take(texts, new))
            vectors, faults = self.make_vectors(new_texts, batch.keys[new], counts)
            rows[new] = self._kept.append(hashes[new], vectors)
        # A batch's data must be a matrix of floats.
        return StageOutput(replace(batch, data=(rows[:, None].astype(float),), records=None), faults, counts)

    def rows_of(self, items: Batch) -> Array:
        return self._kept.read(items.vectors[:, 0].astype(np.int64))

    def pending(self, texts: Ragged) -> Ragged:
        return as_ragged(take(texts, np.flatnonzero(self._kept.find(_hash_texts(texts)) == MISSING)))


class EmbedAndHash(Embed):
    """For a cluster's workers, which keep nothing. An item's data are its vector and its text's hash."""

    def apply(self, batch: Batch) -> StageOutput:
        texts, counts = self.prepare(batch)
        vectors, faults = self.make_vectors(texts, batch.keys, counts)
        # A batch's data must be a matrix of floats, each of which can hold half a hash.
        hashes = _hash_texts(texts).view("<u4").reshape(-1, 2).astype(float)
        return StageOutput(replace(batch, data=(vectors, hashes), records=None), faults, counts)

    @staticmethod
    def rows_of(items: Batch) -> Array:
        """Its items as the rows of a `KeyedVectors`."""
        rows = np.empty(len(items), row_type(items.vectors.shape[1]))
        rows["key"] = as_array(items.data[1]).astype("<u4").view("<u8")[:, 0]
        rows["vector"] = items.vectors
        return rows


def _hash_texts(texts: Ragged) -> Array:
    return elements(texts.offsets, texts.values)
