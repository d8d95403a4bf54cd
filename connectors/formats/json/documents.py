"""What jsonl and json share: records that are JSON values, wherever in the text they stand."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamcore.connectors.files.inputs import HEAD_BYTES, HEAD_RECORDS, TOO_LONG, Chunk
from streamcore.connectors.formats.base import NO_RECORDS, Format, Parsed
from streamcore.connectors.formats.json.cells import JsonCells, loaded
from streamcore.connectors.formats.json.syntax import RUNS_ON, SOUND, TOO_DEEP, FieldPaths, walk
from streamcore.connectors.formats.scanning.tokens import shown
from streamcore.connectors.formats.tabular import TableFormat
from streamcore.connectors.python.objects import choose_items, form_of
from streamcore.connectors.skipping import Skipper
from streamcore.connectors.tables.choosing import ITEM, ColumnGroup
from streamcore.connectors.tables.columns import Columns, row_cells
from streamcore.connectors.tables.values import MAX_DEPTH
from streamcore.errors import phrase
from streamcore.items.columns import Array, Ragged, take
from streamcore.objectives.faults import Fault


class JsonRecords(NamedTuple):
    """The records of some text."""

    text: Array
    """Padded."""
    spans: Array
    records: Ragged
    starts: Array
    """The line on which each starts."""
    lines: int


class JsonFormat(TableFormat):
    """Records that are JSON values."""

    cure: ClassVar[str] = ""
    """For broken JSON."""

    def find(self, chunk: Chunk) -> JsonRecords:
        raise NotImplementedError

    def judge(self, head: JsonRecords, first: Format | None, **details: Any) -> None:
        """`examine` calls this with the whole records of the head."""
        sample = [] if first else self._sample(head)
        self.settle(first, partial(self._choose, sample), **details)
        keyed = self.columns.named and self.columns.used != (ITEM,)
        self._paths = FieldPaths(self.columns.used if keyed else ())
        self._places = {name: place for place, name in enumerate(self.columns.used)}
        ids = row_cells(sample, self.columns.roles["id"]) if "id" in self.columns.roles else []
        textual = all(isinstance(label, str | None) for label in ids)
        self._id_kind: str = (
            first._id_kind if isinstance(first, JsonFormat) else ("bytes", "strings")[textual]
        )

    def parse(self, chunk: Chunk) -> Parsed:
        found = self.find(chunk)
        parsed = self.within_bounds(np.diff(found.spans)[:, 0], partial(self._parse, found))
        return parsed._replace(lines=found.lines, starts=found.starts)

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        found = self.find(chunk)
        return len(found.spans), found.lines

    def broken(self, found: JsonRecords, spans: Array, verdicts: Array) -> Iterator[Fault]:
        deep = np.flatnonzero(verdicts == TOO_DEEP)
        yield Fault(deep, f"the JSON is nested more than {MAX_DEPTH} levels deep")
        if len(rows := np.flatnonzero((verdicts != SOUND) & (verdicts != TOO_DEEP))):
            at, stop = verdicts[rows[0]], spans[rows[0], 1]
            where = (
                f"at {shown(found.text, at, min(stop, at + 20))}" if at < stop else "where it ends too soon"
            )
            yield Fault(
                rows,
                f"the JSON is broken {'by a second value' if at == RUNS_ON else where}",
                self.cure,
                skippable=True,
            )

    def _parse(self, found: JsonRecords, rows: slice | Array) -> Parsed:
        records = found.spans[rows]
        verdicts, spans = walk(found.text, records, self._paths)
        faults = list(self.broken(found, records, verdicts))
        if not self._paths.count:
            whole = JsonCells(found.text, records * (verdicts == SOUND)[:, None])
            spans = whole.spans[:, None] if self.columns.named else self._by_position(whole)

        def matrix(part: ColumnGroup) -> Array:
            chosen = spans.take([self._places[name] for name in part.columns], axis=1)
            return JsonCells(found.text, chosen.reshape(-1, 2)).numbers().reshape(chosen.shape[:2])

        batch, unfit = self.columns.gather(
            lambda name: JsonCells(found.text, spans[:, self._places[name]]), matrix
        )
        ids = None if batch.ids is None else replace(batch.ids, kind=self._id_kind)
        return Parsed(replace(batch, ids=ids, records=take(found.records, rows)), 0, None, faults + unfit)

    def _by_position(self, whole: JsonCells) -> Array:
        """The spans of the columns of records that are arrays."""
        places = np.array([int(name) - 1 for name in self.columns.used])
        offsets, inside = whole.elements()
        held = places < np.diff(offsets)[:, None]
        spans = np.zeros((*held.shape, 2), np.int64)
        spans[held] = inside.spans[(offsets[:-1, None] + places)[held]]
        return spans

    def _sample(self, head: JsonRecords) -> list[Any]:
        """The first sound records, as Python values."""
        spans = head.spans[:HEAD_RECORDS]
        if not len(spans):
            raise self.input.error(*NO_RECORDS if self.input.head.whole else (*TOO_LONG, self.preamble + 1))
        verdicts = walk(head.text, spans)[0]
        if verdicts[0] != SOUND and (not Skipper(self.options).skips or SOUND not in verdicts):
            fault = min(
                (f for f in self.broken(head, spans, verdicts) if len(f.rows)), key=lambda f: f.rows[0]
            )
            raise fault.error(f"{self.input.name}, line {self.preamble + head.starts[0] + 1}")
        spans = spans[verdicts == SOUND]
        lengths = np.diff(spans)[:, 0]
        spans = spans[lengths <= max(HEAD_BYTES, lengths.min())]
        return [loaded(head.text[start:stop].tobytes()) for start, stop in spans.tolist()]

    def _choose(self, sample: list[Any]) -> Columns:
        sample = _with_numbers(sample) if self.wants_numbers else sample
        columns = choose_items(form_of(sample, self.options), sample, self.options)
        for name in (
            name for part in columns.parts if part.kind in ("text", "sets") for name in part.columns[:20]
        ):
            cells = [
                cell[0] if cell and isinstance(cell, list) else cell for cell in row_cells(sample[:20], name)
            ]
            quoted = _with_numbers(cells) != cells
            self.doubt_text(
                name, cells, columns.named, phrase("pass {objective:exemplars}") if quoted else ""
            )
        return columns


def _with_numbers(value: Any) -> Any:
    """The value with numbers in place of strings such as "1.5"."""
    if isinstance(value, dict):
        return {key: _with_numbers(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_with_numbers, value)) if value and not isinstance(value[0], float | int) else value
    return (
        float(value)
        if isinstance(value, str) and re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", value, re.I)
        else value
    )
