"""Vectors that the user made beforehand, one for each record of the input."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from streamcore.connectors.files.keyed_vectors import KeyedVectors
from streamcore.connectors.files.remote import shown
from streamcore.connectors.files.scratch import ScratchFile
from streamcore.connectors.formats.layout import Layout
from streamcore.connectors.python.objects import Converter, count
from streamcore.connectors.source import Source
from streamcore.connectors.stages.base import Stage
from streamcore.connectors.stages.embed import require_vector_objective, with_cosine
from streamcore.connectors.stages.pair import Pair, id_keys
from streamcore.connectors.stages.pair_by_id import PairById
from streamcore.connectors.vector_files import VectorFileHeader, parquet_schema
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, kind_of
from streamcore.options import Options
from streamcore.planning.head import HEAD


class Vectors:
    """The vectors of a file or of a Python object, ready for `stages.pair.Pair` to put beside records."""

    def __init__(self, given: Any, options: Options, reads_only_head: bool = False) -> None:
        """With `reads_only_head`, the rows are neither counted nor indexed by their ids."""
        if options.embed or options.mix:
            other = phrase("{embed:True}" if options.embed else "{mix}")
            raise InputError(phrase("{vectors} cannot be used with {}", other), "Pass only one.")
        require_vector_objective(options, phrase("{vectors}"))
        self._given = given
        self._options = Options.of(
            k=1,
            objective="exemplars",
            on_error=options.on_error or "stop",
            memory=options.memory,
            workers=options.workers,
        )
        self._source: Source | None = None
        self.id_column: str | None = None
        """The records' column that holds the vectors' ids, if they have any."""
        if isinstance(given, str | os.PathLike):
            self._source = Source([os.fspath(given)], self._options)
            self._look_for_ids(os.fspath(given), self._source, options.id_column)
            self.name = shown(os.fspath(given))
            self.rereadable = self._source.rereadable
            self.count = self._source.count
            if self.rereadable and not reads_only_head:
                self.count = self._source.count_records()
        else:
            self.name = phrase("{vectors}")
            self.rereadable = not isinstance(given, Iterator)
            self.count = count(given)
        self.rows = 0
        """How many rows have been read."""
        self._first_pass: Iterator[Batch] | None = None
        first = self._peek()
        self.width = first.shape[1]
        lengths = np.linalg.norm(first.astype(float), axis=1)
        self._have_length_one = len(first) > 0 and np.allclose(lengths, 1, atol=1e-5, rtol=0)
        self._dtype = first.dtype
        self.by_id: KeyedVectors | None = None
        """None if the vectors are paired with the records in order."""
        if self.id_column and not reads_only_head:
            self.by_id = self._index_by_id()
        if self.by_id:
            self.count = None  # Their number says nothing of the records'.

    def with_metric(self, options: Options) -> Options:
        """On vectors of length 1 the metrics agree but for rounding. Cosine gives `embed`'s picks."""
        return with_cosine(options) if self._have_length_one and options.scale == "none" else options

    def stage(self, options: Options) -> Stage:
        return PairById(options, self, self.by_id) if self.by_id else Pair(options, self)

    def attach_to(self, source: Source) -> None:
        """Refuse records that cannot be paired with these vectors, and tell their source what it lacks."""
        source.layout = self.describe(source.layout)
        if not self.by_id:
            self.require_count(source.count_records() if source.rereadable else None, self.count)
            source.count = self.count
        source.rereadable = source.rereadable and self.rereadable

    def describe(self, records: Layout) -> Layout:
        """The layout of these records once they are paired."""
        if records.format == "edges":
            problem = phrase("{vectors} are paired with records, but a graph's items are nodes")
            raise InputError(problem, "Leave it out.")
        return replace(records, description=f"{records.format}, with the vectors of {self.name}", names=[])

    def explain(self, error: InputError) -> InputError:
        """A reader's error, with the reason for a column that the user may not have named."""
        if not error.problem.startswith(f'there is no column "{self.id_column}"'):
            return error
        hint = phrase(
            "The vectors of {} are matched by id. Name the records' ids with {id_column}.", self.name
        )
        return InputError(error.problem, hint, where=error.where)

    def require_count(self, records: int | None, vectors: int | None) -> None:
        if records is not None and vectors is not None and records != vectors:
            raise InputError(
                f"there are {vectors:,} vectors, but {records:,} records",
                "Give one vector for each record, in the same order.",
                where=self.name,
            )

    def batches(self) -> Iterator[Batch]:
        """A pass over all the vectors. None of its batches is empty."""
        batches = self._first_pass or self._read()
        self._first_pass = None
        return batches

    def _look_for_ids(self, path: str, source: Source, asked: str | None) -> None:
        """A Parquet file has ids if `streamcore embed` says so, or if it has the user's id column."""
        if source.layout.format != "parquet" or not source.rereadable:
            return
        schema = parquet_schema(source.layout)
        header = VectorFileHeader.of(schema)
        theirs = asked if asked in schema.names else None
        if header:
            theirs = header.stored_id_column
        if theirs:
            self.id_column = asked or (header.id_column if header else None)
            self._options = replace(self._options, id_column=theirs)
            self._source = Source([path], self._options)

    def _index_by_id(self) -> KeyedVectors | None:
        """The vectors in a temporary file, or None if an id repeats."""
        self._scratch = ScratchFile()
        by_id = KeyedVectors(self._scratch.file, self.width, self._dtype)
        keys = [np.empty(0, np.uint64)]
        for batch in self.batches():
            keys.append(id_keys(batch))
            by_id.append(keys[-1], batch.vectors)
        by_id.index(np.concatenate(keys), np.arange(by_id.count))
        if by_id.repeats_a_key:
            self._scratch.close()
            return None
        return by_id

    def _peek(self) -> Array:
        """The first vectors. They are kept for the first pass, since a pipe gives them only once."""
        rest = self._read()
        head: list[Batch] = []
        while sum(map(len, head)) < HEAD and (batch := next(rest, None)) is not None:
            head.append(batch)
        self._first_pass = chain(head, rest)
        return Batch.concat([batch[:HEAD] for batch in head])[:HEAD].vectors if head else np.empty((0, 0))

    def _read(self) -> Iterator[Batch]:
        source = self._source
        converter = Converter(self._options, borrow=True)
        for batch in source.batches() if source else converter.convert(self._given, 0):
            self.rows = source.records if source else converter.taken
            if len(batch) and kind_of(batch.data[0]) == "dense":
                yield replace(batch.bare(), ids=batch.ids)
        self.rows = source.records if source else converter.taken
