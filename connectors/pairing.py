"""Records from one input and their vectors from another, paired row by row."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from streamcore.connectors.files.remote import shown
from streamcore.connectors.formats.detection import formats_by_name
from streamcore.connectors.looking_up import looked_up
from streamcore.connectors.python.objects import Converter, count
from streamcore.connectors.skipping import Skipper
from streamcore.connectors.source import Source
from streamcore.connectors.text.embedding import StandIn, by_cosine, require_vector_objective
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import kind_of
from streamcore.objectives.faults import faults
from streamcore.options import Options
from streamcore.plan import HEAD


class _Unread(StandIn):
    """Asks readers for the records alone."""

    wants = "nothing"


class Vectors:
    """The vectors of a file or of a Python object, ready to be put beside records."""

    def __init__(self, given: Any, options: Options) -> None:
        if options.embed or options.mix:
            other = phrase("{embed:True}" if options.embed else "{mix}")
            raise InputError(phrase("{vectors} cannot be used with {}", other), "Pass only one.")
        require_vector_objective(options, phrase("{vectors}"))
        plain = Options.of(
            k=1,
            objective="exemplars",
            on_error=options.on_error or "stop",
            memory=options.memory,
            workers=options.workers,
        )
        self._given, self._plain = given, plain
        self._source = Source([os.fspath(given)], plain) if isinstance(given, str | os.PathLike) else None
        self.name = shown(os.fspath(given)) if self._source else phrase("{vectors}")
        self.count = self._source.count if self._source else count(given)
        self.rereadable = self._source.rereadable if self._source else not isinstance(given, Iterator)
        if self.count is None and self._source and self.rereadable:
            self.count = self._source.count_records()
        self._rows = 0
        rest, head = self._read(), list[Batch]()
        while sum(map(len, head)) < HEAD and (batch := next(rest, None)) is not None:
            head.append(batch)
        self._unread: Iterator[Batch] | None = chain(head, rest)
        first = Batch.concat([batch[:HEAD] for batch in head]).vectors[:HEAD] if head else np.empty((0, 0))
        self.width = first.shape[1]
        # On vectors of length 1 the metrics agree but for rounding. Cosine gives the very picks of `embed`.
        unit = len(first) and np.allclose(np.linalg.norm(first.astype(float), axis=1), 1, atol=1e-5, rtol=0)
        self.options = by_cosine(options) if unit and options.scale == "none" else options
        """The options to select by."""
        self.reading = replace(options, objective=_Unread({}), params={})
        """The options to read the records by."""

    def require_count(self, records: int | None, vectors: int | None) -> None:
        if records is not None and vectors is not None and records != vectors:
            raise InputError(
                f"there are {vectors:,} vectors, but {records:,} records",
                "Give one vector for each record, in the same order.",
                where=self.name,
            )

    def beside(self, records: Iterator[Batch], skipper: Skipper, taken: Callable[[], int]) -> Iterator[Batch]:
        """The records, with vectors for data. `taken` gives how many were read, skipped ones included."""
        vectors, self._unread = self._unread or self._read(), None
        held: Batch | None = None
        for batch in records:
            pieces = []
            while len(batch) and (held or (held := next(vectors, None))):
                start, stop = np.searchsorted(held.keys, [batch.keys[0], batch.keys[-1] + 1])
                pieces.append(held[start:stop])
                if held := held[stop:]:
                    break
            if len(batch) and not held and batch.keys[-1] >= self._rows:
                for _ in records:  # The error says how many there are.
                    pass
                break
            yield self._paired(batch, pieces, skipper) if pieces else batch[:0]
        for _ in vectors:
            pass
        self.require_count(taken(), self._rows)

    def _paired(self, batch: Batch, pieces: list[Batch], skipper: Skipper) -> Batch:
        vectors = Batch.concat(pieces)
        if len(vectors) != len(batch) or not np.array_equal(vectors.keys, batch.keys):
            # A record is skipped with its vector, and a vector with its record.
            before, batch = len(batch), batch[np.isin(batch.keys, vectors.keys)]
            vectors, skipper.count = (
                vectors[np.isin(vectors.keys, batch.keys)],
                skipper.count + before - len(batch),
            )
        paired = replace(batch, data=vectors.data)
        found = faults(paired, self.options)
        return skipper.drop_invalid(
            paired, found, lambda row: phrase("{}, row {}", self.name, paired.keys[row] + 1)
        )

    def _read(self) -> Iterator[Batch]:
        converter = Converter(self._plain, borrow=True)
        source = self._source
        for batch in source.batches() if source else converter.convert(self._given, 0):
            self._rows = source.records if source else converter.taken
            if len(batch) and kind_of(batch.data[0]) == "dense":
                yield batch.bare()
        self._rows = source.records if source else converter.taken


class PairedSource(Source):
    """The records of files, with `vectors` for their data."""

    def __init__(self, paths: Sequence[str], vectors: Vectors) -> None:
        super().__init__(paths, vectors.reading)
        self._vectors = vectors
        if self.layout.format == "edges":
            raise InputError(
                phrase("{vectors} are paired with records, but a graph's items are nodes"), "Leave it out."
            )
        vectors.require_count(self.count_records() if self.rereadable else None, vectors.count)
        self.count = vectors.count
        self.rereadable = self.rereadable and vectors.rereadable
        described = f"{self.layout.format}, with the vectors of {vectors.name}"
        self.layout = replace(
            self.layout, description=described, details={**self.layout.details, "names": []}
        )

    def batches(self, start: Sequence[int] | None = None) -> Iterator[Batch]:
        return self._vectors.beside(super().batches(start), self.skipper, lambda: self.records)

    def items_of(self, path: str) -> Batch:
        """The vectors that a file holds. If it holds records of this source instead, their vectors."""
        reading, held = self._vectors.reading, None
        with suppress(InputError):
            held = Batch.concat(list(Source([path], Options.of(k=1, objective="exemplars")).batches()))
        if held is not None and held.vectors.shape[1] == self._vectors.width:
            return held
        plain = Options.of(k=1, id_column=reading.id_column, encoding=reading.encoding)
        if formats_by_name(path) in ([], [self.layout.format]):
            plain = replace(plain, format=self.layout.format)
        try:
            records = Batch.concat(
                list(Source([path], replace(plain, objective=reading.objective)).batches())
            )
            if held is not None and records.records is None:
                return held  # They are vectors of another width, which the plan refuses by both widths.
            if not self.rereadable:
                raise InputError(
                    "its records are looked up in the input, which a pipe does not allow", "Pass files."
                )
            return looked_up(records, self.batches())
        except InputError as error:
            raise InputError(error.problem, error.hint, where=error.where or shown(path)) from error


class PairedConverter(Converter):
    """Python's items, with `vectors` for their data."""

    def __init__(self, vectors: Vectors) -> None:
        super().__init__(vectors.reading, borrow=True)
        self._vectors = vectors

    def convert(
        self, data: Any, first: int, where: Callable[[int], str] = "item {}".format
    ) -> Iterator[Batch]:
        self._vectors.require_count(count(data), self._vectors.count)
        records = super().convert(data, first, where)
        return filter(None, self._vectors.beside(records, self.skipper, lambda: self.taken))
