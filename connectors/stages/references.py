"""The reference records of `against`, and which records overlap them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcore.cleaning.by_meaning import COSINE_THRESHOLD
from streamcore.cleaning.by_wording import WORDING_THRESHOLD
from streamcore.cleaning.overlap import Overlaps, ReferenceTexts, ReferenceVectors
from streamcore.cleaning.verdicts import NO_MATCH, positions_in
from streamcore.connectors.stages.base import Stage
from streamcore.connectors.text.folding import fold
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import BYTE_KINDS, Array, Ragged, as_ragged, concat, kind_of, offsets_of
from streamcore.items.fingerprints import fingerprints
from streamcore.items.packing import pack, unpack
from streamcore.options import Options


class Contents(NamedTuple):
    """What some records can be compared by. At least one is not None."""

    texts: Ragged | None = None
    vectors: Array | None = None
    hashes: Array | None = None
    """Of items that are neither, such as sets, and that can only be equal or not."""

    @staticmethod
    def of(batch: Batch) -> "Contents":
        texts = next((as_ragged(column) for column in batch.data if kind_of(column) in BYTE_KINDS), None)
        vectors = batch.vectors if kind_of(batch.data[0]) == "dense" else None
        if texts is None and vectors is None:
            return Contents(hashes=fingerprints(batch))
        return Contents(texts, vectors)

    @property
    def size(self) -> int:
        return max(len(column) for column in self if column is not None)

    @property
    def description(self) -> str:
        held = [] if self.texts is None else ["text"]
        if self.vectors is not None:
            held.append(f"vectors of {self.vectors.shape[1]} numbers")
        return " and ".join(held) or "no text or vectors"

    def to_bytes(self) -> bytes:
        return pack(list(self))

    @staticmethod
    def from_bytes(data: bytes) -> "Contents":
        return Contents(*unpack(data))


class References:
    """The records of all the references, numbered on from one to the next."""

    def __init__(self, options: Options, embed: Stage | None = None) -> None:
        """`embed` gives vectors to the references that are texts."""
        self.names = [reference.name for reference in options.against]
        self.contents = [Contents.from_bytes(reference.content) for reference in options.against]
        self.starts = offsets_of(np.array([contents.size for contents in self.contents], np.int64))
        self._threshold = options.threshold
        self._is_by_meaning = embed is not None
        if embed:
            self.contents = [_with_vectors(contents, embed) for contents in self.contents]

    def require_comparable(self, records: Contents) -> None:
        for name, own in zip(self.names, self.contents, strict=True):
            alike = (
                own.texts is not None and records.texts is not None,
                _width(own.vectors) == _width(records.vectors) != 0,
                own.hashes is not None and records.hashes is not None,
            )
            if not any(alike):
                raise InputError(
                    f"it holds {own.description}, but the records are compared by {records.description}",
                    phrase("Give {against} the same kind of data, or name the column of both with {column}."),
                    where=name,
                )

    def find(self, records: Contents, folded: Ragged | None) -> Overlaps:
        """Where both are known, a match by wording comes before one by meaning."""
        found = Overlaps.none(records.size)
        for start, own in zip(self.starts.tolist(), self._vectors, strict=False):
            if own and records.vectors is not None and own.width == records.vectors.shape[1]:
                found = found.filled_from(own.find(records.vectors), start)
        for start, contents in zip(self.starts.tolist(), self.contents, strict=False):
            if contents.hashes is not None and records.hashes is not None:
                found = found.filled_from(_find_equal(contents.hashes, records.hashes), start)
        if folded is not None:
            # Beside vectors the threshold is a cosine, which says nothing of words.
            by_meaning = self._is_by_meaning or records.vectors is not None
            found = (
                (self._texts_beside_vectors if by_meaning else self._texts).find(folded).filled_from(found, 0)
            )
        return found

    def overlapping(self, batch: Batch, must_compare: bool) -> Array:
        """A mask of the items. With `must_compare`, a reference of another kind than theirs is an error."""
        records = Contents.of(batch)
        if must_compare:
            self.require_comparable(records)
        found = self.find(records, None if records.texts is None else fold(records.texts))
        mask: Array = found.matches != NO_MATCH
        return mask

    def locate(self, number: int) -> tuple[int, int]:
        """The reference that holds the record with this number, and its number there."""
        place = int(np.searchsorted(self.starts, number, side="right")) - 1
        return place, number - int(self.starts[place])

    @cached_property
    def _vectors(self) -> list[ReferenceVectors | None]:
        threshold = self._threshold or COSINE_THRESHOLD
        return [
            None if contents.vectors is None else ReferenceVectors(contents.vectors, threshold)
            for contents in self.contents
        ]

    @cached_property
    def _texts(self) -> ReferenceTexts:
        return ReferenceTexts(self._folded(), self._threshold or WORDING_THRESHOLD)

    @cached_property
    def _texts_beside_vectors(self) -> ReferenceTexts:
        return ReferenceTexts(self._folded(), WORDING_THRESHOLD)

    def _folded(self) -> Ragged:
        def blanks(count: int) -> Ragged:
            return Ragged.of_bytes([b""] * count)

        return concat(
            [blanks(each.size) if each.texts is None else fold(each.texts) for each in self.contents]
        )


def _with_vectors(contents: Contents, embed: Stage) -> Contents:
    if contents.texts is None:
        return contents
    embedded = embed.apply(Batch(np.arange(contents.size), (contents.texts,))).batch
    return contents._replace(vectors=embedded.vectors)


def _width(vectors: Array | None) -> int:
    return 0 if vectors is None else vectors.shape[1]


def _find_equal(references: Array, hashes: Array) -> Overlaps:
    distinct, firsts = np.unique(references, return_index=True)
    rows, places = positions_in(distinct, hashes)
    found = Overlaps.none(len(hashes))
    found.matches[rows] = firsts[places]
    found.similarities[rows] = 1
    return found
