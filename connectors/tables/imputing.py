"""Rows that need the statistics of the whole stream: those with holes, and all under `all_columns`.

A stream that can be read again is surveyed when the first such row comes, so a clean table costs nothing.
Any other is surveyed as it passes, and waits on disk from that row until it has ended.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from streamcore.connectors.files.scratch import ScratchFile
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.skipping import Unscaled, among
from streamcore.connectors.tables.choosing import subjects
from streamcore.connectors.tables.columns import Columns
from streamcore.connectors.tables.gathering import MissingValues
from streamcore.connectors.tables.statistics import ColumnSurvey
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, as_array
from streamcore.items.packing import pack, unpack
from streamcore.objectives.faults import Fault


class ParsedChunk(NamedTuple):
    """Some records as items, before any is skipped."""

    batch: Batch
    faults: Sequence[Fault]
    present: Array | None = None
    """A mask of the records that `batch` holds, if not all."""
    origin: Any = None
    """What the reader wants to know of them later, as values that can be packed."""


class Imputer:
    """For one stream. `columns` is None where it is no table. Without `surveys`, such rows stay faults."""

    def __init__(self, columns: Columns | None, options: ReaderOptions, surveys: bool = True) -> None:
        self.columns = columns
        self._options = options
        """With the statistics, once they are known."""
        self._imputable: tuple[type[Fault], ...] = ()
        if columns and (surveys or columns.statistics):
            self._imputable = (Unscaled,) if options.on_error else (Unscaled, MissingValues)

    def check(self, piece: ParsedChunk) -> ParsedChunk:
        """With the objective's faults too, unless it is still to be completed. Any thread may ask."""
        if self._needs_statistics(piece):
            return piece
        found = self._options.faults(piece.batch)
        found = found if piece.present is None else among(np.flatnonzero(piece.present), found)
        return piece._replace(faults=[*piece.faults, *found])

    def is_sound(self, piece: ParsedChunk) -> bool:
        return not any(len(fault.rows) for fault in self._other_faults(piece))

    def complete(
        self, pieces: Iterable[ParsedChunk | None], again: Callable[[], Iterable[ParsedChunk | None]] | None
    ) -> Iterator[ParsedChunk | None]:
        """`again` reads the whole stream once more. None among the pieces means that nothing has come yet."""
        rest = iter(pieces)
        surveys = self._surveys() if again is None else {}
        for piece in rest:
            if piece and self._needs_statistics(piece) and self.columns and not self.columns.statistics:
                if again is None:
                    yield from self._impute_after_the_end(chain([piece], rest), surveys)
                    return
                self.survey(again())
            if piece:
                self._add(piece, surveys)
            yield piece and self._impute(piece)

    def survey(self, pieces: Iterable[ParsedChunk | None]) -> None:
        if surveys := self._surveys():
            for piece in filter(None, pieces):
                self._add(piece, surveys)
            self._adopt(surveys)

    def notices(self) -> Iterator[str]:
        if self.columns is None:
            return
        for term, found in self.columns.statistics.items():
            names = self.columns.parts[term].spread
            named = self.columns.named
            if count := sum(found.missing):
                where = subjects([name for name, n in zip(names, found.missing, strict=True) if n], named)
                said = "1 cell was" if count == 1 else f"{count:,} cells were"
                hint = phrase("To leave such rows out, pass {on_error:skip}.")
                yield phrase("{} missing, in {}. Each counts as its column's mean. {}", said, where, hint)
        if self.columns.dropped:
            dropped = subjects(self.columns.dropped, self.columns.named)
            yield f"left out {dropped}, where the values seldom repeat and so look like ids or free text."

    def _needs_statistics(self, piece: ParsedChunk) -> bool:
        return any(isinstance(fault, self._imputable) for fault in piece.faults)

    def _other_faults(self, piece: ParsedChunk) -> list[Fault]:
        """The faults that no statistics will mend."""
        return [fault for fault in piece.faults if not isinstance(fault, self._imputable)]

    def _surveys(self) -> dict[int, ColumnSurvey]:
        if self.columns is None or self.columns.statistics or not self._imputable:
            return {}
        return {
            term: ColumnSurvey([width or 1 for width in part.widths], part.readings)
            for term, part in enumerate(self.columns.parts)
            if part.readings or (None in part.widths and MissingValues in self._imputable)
        }

    def _add(self, piece: ParsedChunk, surveys: dict[int, ColumnSurvey]) -> None:
        keep: Array | slice = slice(None)
        if surveys and not self.is_sound(piece):
            keep = np.ones(len(piece.batch if piece.present is None else piece.present), bool)
            keep[np.concatenate([fault.rows for fault in self._other_faults(piece)])] = False
            keep = keep if piece.present is None else keep[piece.present]
        for term, survey in surveys.items():
            survey.add(as_array(piece.batch.data[term])[keep])

    def _adopt(self, surveys: dict[int, ColumnSurvey]) -> None:
        assert self.columns is not None
        found = {term: survey.statistics() for term, survey in surveys.items()}
        if any(len(each.dropped) == len(each.means) for each in found.values()):
            hint = phrase("Leave out {all_columns} to select by their words.")
            raise InputError("every column holds ids or free text", hint)
        self.columns = replace(self.columns, statistics=found)

    def _impute(self, piece: ParsedChunk) -> ParsedChunk:
        if not self._needs_statistics(piece):
            return piece
        assert self.columns is not None
        known = self.columns.statistics
        data = (
            known[term].apply(as_array(raw)) if term in known else raw
            for term, raw in enumerate(piece.batch.data)
        )
        return self.check(
            piece._replace(batch=replace(piece.batch, data=tuple(data)), faults=self._other_faults(piece))
        )

    def _impute_after_the_end(
        self, pieces: Iterator[ParsedChunk | None], surveys: dict[int, ColumnSurvey]
    ) -> Iterator[ParsedChunk | None]:
        held: list[ParsedChunk | tuple[int, int, list[Fault]]] = []
        with closing(ScratchFile()) as scratch:
            for piece in pieces:
                if piece:
                    self._add(piece, surveys)
                    # That a piece waits is all that is needed of the faults that will be mended.
                    kept = [
                        f._replace(rows=f.rows[:0].copy())
                        for f in piece.faults
                        if isinstance(f, self._imputable)
                    ]
                    try:
                        packed = pack([piece.batch, piece.present, piece.origin])
                        held.append(
                            (scratch.append(packed), len(packed), self._other_faults(piece) + kept[:1])
                        )
                    except InputError:  # A user's own objects cannot be stored without pickle.
                        held.append(piece)
                yield None
            self._adopt(surveys)
            for each in held:
                if not isinstance(each, ParsedChunk):
                    batch, present, origin = unpack(bytes(scratch.read_into(bytearray(each[1]), each[0])))
                    each = ParsedChunk(batch, each[2], present, origin)
                yield self._impute(each)
