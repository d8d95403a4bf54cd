"""Vectors that the user made beforehand, one for each record of the input."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from streamcore.connectors.files.remote import shown
from streamcore.connectors.python.objects import Converter, count
from streamcore.connectors.source import Source
from streamcore.connectors.stages.embed import require_vector_objective, with_cosine
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, kind_of
from streamcore.options import Options
from streamcore.planning.head import HEAD


class Vectors:
    """The vectors of a file or of a Python object, ready for `stages.pair.Pair` to put beside records."""

    def __init__(self, given: Any, options: Options) -> None:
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
        if isinstance(given, str | os.PathLike):
            self._source = Source([os.fspath(given)], self._options)
            self.name = shown(os.fspath(given))
            self.rereadable = self._source.rereadable
            self.count = self._source.count_records() if self.rereadable else self._source.count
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

    def with_metric(self, options: Options) -> Options:
        """On vectors of length 1 the metrics agree but for rounding. Cosine gives `embed`'s picks."""
        return with_cosine(options) if self._have_length_one and options.scale == "none" else options

    def attach_to(self, source: Source) -> None:
        """Refuse records that cannot be paired with these vectors, and tell their source what it lacks."""
        if source.layout.format == "edges":
            problem = phrase("{vectors} are paired with records, but a graph's items are nodes")
            raise InputError(problem, "Leave it out.")
        self.require_count(source.count_records() if source.rereadable else None, self.count)
        source.count = self.count
        source.rereadable = source.rereadable and self.rereadable
        description = f"{source.layout.format}, with the vectors of {self.name}"
        source.layout = replace(source.layout, description=description, names=[])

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
                yield batch.bare()
        self.rows = source.records if source else converter.taken
