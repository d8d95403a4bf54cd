"""The sample on which an objective that depends on all items is estimated.

It is the items with the smallest seeded hashes, so it is the same however the stream was cut and merged.
Where items have weights, each hash is first divided by its item's weight. That is priority sampling: a heavy
item is sure to be in the sample, and a light one stands for others like it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamcore.compute.distances import extent_of
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, as_array
from streamcore.items.totals import relative_weights
from streamcore.objectives.abilities import EstimatedOnSample
from streamcore.plan import Plan

_LARGEST_HASH = 2**64 - 1
_LEAST_WEIGHT = 1e-300


class SamplePiece(NamedTuple):
    """Some of a sample's items, with their hashes."""

    hashes: Array
    rows: tuple[Array, ...]
    """A matrix for each sampled term."""
    weights: Array | None = None

    def take(self, chosen: Array) -> "SamplePiece":
        rows = tuple(matrix.take(chosen, axis=0) for matrix in self.rows)
        return SamplePiece(self.hashes[chosen], rows, None if self.weights is None else self.weights[chosen])

    def below(self, limit: int) -> "SamplePiece":
        chosen = np.flatnonzero(self.hashes <= np.uint64(limit))
        return self if len(chosen) == len(self.hashes) else self.take(chosen)


@dataclass(frozen=True, eq=False)
class Sample:
    """The items with the smallest hashes, and the box that holds all the items."""

    pieces: tuple[SamplePiece, ...]
    """They stay apart until they are needed, so that a merge copies little."""
    limit: int
    """Every item whose hash is at most this is here."""
    extents: tuple[Array, ...]
    """For each sampled term, the least and the greatest of each coordinate over all items."""
    by_weight: bool | None = None
    """True if the hashes are priorities. Those are positive floats, whose bits sort as they do."""

    @staticmethod
    def of(block: Batch, plan: Plan) -> "Sample":
        sample = Sample.uniform(block, plan)
        if block.weight is None:
            return sample
        (piece,) = sample.pieces
        priorities = (piece.hashes + 1.0) / 2.0**64 / np.maximum(block.weight, _LEAST_WEIGHT)
        return replace(sample, pieces=(piece._replace(hashes=priorities.view(np.uint64)),), by_weight=True)

    @staticmethod
    def uniform(block: Batch, plan: Plan) -> "Sample":
        """Every item is as likely to be kept as any other, whatever its weight."""
        rows = sampled_columns(block, plan)
        extents = tuple(extent_of(matrix) for matrix in rows)
        hashes = hashing.seeded(block.keys, plan.options.seed, hashing.SAMPLE)
        return Sample((SamplePiece(hashes, rows, block.weight),), _LARGEST_HASH, extents)

    @staticmethod
    def merge(samples: Sequence["Sample"], size: int) -> "Sample":
        limit = min(sample.limit for sample in samples)
        pieces = tuple(piece for sample in samples for piece in sample.pieces)
        extents = tuple(
            np.array([np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))])
            for boxes in zip(*(sample.extents for sample in samples), strict=True)
        )
        merged = Sample(pieces, limit, extents, samples[0].by_weight)
        if sum(len(piece.hashes) for piece in pieces) <= size * 3 // 2 and len(pieces) < 256:
            return merged
        kept = merged.smallest(size)
        return replace(
            merged, pieces=(kept,), limit=int(kept.hashes[-1]) if len(kept.hashes) == size else limit
        )

    def thin(self, size: int, items: int) -> "Sample":
        """Without the items that cannot be among the `size` smallest of a stream of at least `items`."""
        if self.by_weight:
            return Sample.merge([self], size)  # The count of the other items says nothing of their weight.
        # Eight standard deviations to spare: the cut is wrong less than once in 10^15 times.
        limit = min(self.limit, int((size + 8 * math.sqrt(size) + 64) / items * _LARGEST_HASH))
        # One item always stays, so that a run that is stopped early has something to be judged on.
        limit = max(limit, min(int(piece.hashes.min()) for piece in self.pieces))
        return Sample(tuple(piece.below(limit) for piece in self.pieces), limit, self.extents)

    def smallest(self, size: int) -> SamplePiece:
        """At most `size` items, in the order of their hashes."""
        hashes = np.concatenate([piece.hashes for piece in self.pieces])
        order = np.argsort(hashes, kind="stable")[:size]
        order = order[hashes[order] <= np.uint64(self.limit)]
        place = np.full(len(hashes), -1)
        place[order] = np.arange(len(order))
        starts = np.cumsum([len(piece.hashes) for piece in self.pieces])[:-1]
        rows = []
        for matrices in zip(*(piece.rows for piece in self.pieces), strict=True):
            out = np.empty((len(order), matrices[0].shape[1]), np.result_type(*{m.dtype for m in matrices}))
            for matrix, places in zip(matrices, np.split(place, starts), strict=True):
                kept = places >= 0
                out[places[kept]] = matrix if kept.all() else matrix[kept]
            rows.append(out)
        weights = [piece.weights for piece in self.pieces if piece.weights is not None]
        return SamplePiece(hashes[order], tuple(rows), np.concatenate(weights)[order] if weights else None)

    def evaluation(self, size: int) -> "EvaluationSample":
        piece, *others = self.pieces
        # Wide vectors could not afford a needless copy.
        if others or len(piece.hashes) > size or piece.below(self.limit) is not piece:
            piece = self.smallest(size)
        if piece.weights is None:
            return EvaluationSample(piece.rows, self.extents)
        weights = piece.weights
        if self.by_weight and (len(piece.hashes) == size or self.limit < _LARGEST_HASH):
            # An item lighter than this got in by chance, and counts for those that did not.
            weights = np.maximum(weights, 1 / piece.hashes.max().view(np.float64))
        return EvaluationSample(piece.rows, self.extents, relative_weights(weights))


class EvaluationSample(NamedTuple):
    """What the sampled terms are evaluated on."""

    rows: tuple[Array, ...] = ()
    extents: tuple[Array, ...] = ()
    weights: Array | None = None
    """How much each row counts, if they differ. Their mean is 1."""


def sampled_columns(batch: Batch, plan: Plan) -> tuple[Array, ...]:
    """The batch's vectors for each objective that is estimated on a sample."""
    terms = zip(batch.data, plan.objectives, strict=True)
    return tuple(as_array(column) for column, objective in terms if isinstance(objective, EstimatedOnSample))


def random_baseline(batches: Sequence[Batch], plan: Plan) -> Batch:
    """Enough random items to set beside the picks and to draw a picture, in the order of their hashes."""
    items = Batch.concat([replace(batch.bare(), score=batch.score) for batch in batches])
    hashes = baseline_hashes(items, plan)
    count = min(len(items), baseline_size(plan))
    chosen = np.argpartition(hashes, count - 1)[:count]
    return items[chosen[np.argsort(hashes[chosen], kind="stable")]]


def baseline_size(plan: Plan) -> int:
    return max(plan.picks, 512)


def baseline_hashes(items: Batch, plan: Plan) -> Array:
    """The reverse of the sample's hashes. Items of the sample would look too good when measured on it."""
    return ~hashing.seeded(items.keys, plan.options.seed, hashing.SAMPLE)


def random_for(items: Batch, plan: Plan) -> np.random.Generator:
    """Seeded by the items, so that it does not matter which worker or which attempt draws from it."""
    return np.random.default_rng([plan.options.seed, int(items.keys.view(np.uint64).sum()), len(items)])


def stream_sample_size(plan: Plan) -> int:
    if not plan.by_neighbours:
        return _limit_to_memory(max(16384, 16 * plan.picks), plan)
    # A larger sample costs this method little time, and short vectors cost little room.
    width = max(1, as_array(plan.blank.data[0]).shape[1])
    return _limit_to_memory(max(16384, 64 * plan.picks, min(2**15, 2**20 // width)), plan)


def block_sample_size(plan: Plan) -> int:
    return _limit_to_memory(max(1024, 8 * max(plan.picks, plan.keep)), plan)


def _limit_to_memory(wanted: int, plan: Plan) -> int:
    width = sum(matrix.shape[1] * matrix.itemsize for matrix in sampled_columns(plan.blank, plan))
    return max(2 * plan.picks, min(wanted, plan.memory_share_bytes // max(1, width)))
