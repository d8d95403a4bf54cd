"""What jsonl and json share: records that are JSON values, wherever in the text they stand."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamcore.connectors.files.inputs import HEAD_BYTES, HEAD_RECORDS, TOO_LONG, Chunk
from streamcore.connectors.formats.base import NO_RECORDS, Format, Layout, Parsed
from streamcore.connectors.formats.json.cells import JsonCells, load_json
from streamcore.connectors.formats.json.syntax import RUNS_ON, SOUND, TOO_DEEP, FieldPaths, trim_spans, walk
from streamcore.connectors.formats.layout import FormatDetails
from streamcore.connectors.formats.scanning.tokens import quote_token
from streamcore.connectors.formats.scanning.vectorised import pad_text
from streamcore.connectors.formats.tabular import NewColumns, TableFormat, extend_records
from streamcore.connectors.python.objects import choose_items, form_of
from streamcore.connectors.skipping import Skipper
from streamcore.connectors.tables.choosing import ITEM, ColumnGroup
from streamcore.connectors.tables.columns import Columns, row_cells
from streamcore.connectors.tables.gathering import MissingValues
from streamcore.connectors.tables.values import MAX_DEPTH
from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, as_ragged, take
from streamcore.objectives.faults import Fault
from streamcore.results.picks import Picks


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

    hint: ClassVar[str] = ""
    """For broken JSON."""

    def find(self, chunk: Chunk) -> JsonRecords:
        raise NotImplementedError

    def examine_records(self, head: JsonRecords, first: Format | None, details: FormatDetails) -> None:
        """`examine` calls this with the whole records of the head."""
        sample = [] if first else self._sample(head)
        own = {key for row in sample if isinstance(row, dict) for key in row}
        self._added: list[str] = (
            first._added
            if isinstance(first, JsonFormat)
            else [key for key in self.input.partitions if own and key not in own]
        )
        """The partitions that the records do not hold themselves."""
        sample = [row | self._partitions() if isinstance(row, dict) else row for row in sample]
        if sample and self.given and self.given.by_name and self.given.statistics:
            # Otherwise a column that is not there at all would be filled with its mean.
            self.require_given(
                [n for n in self.given.used if any(c is not None for c in row_cells(sample, n))]
            )
        self.set_layout(first, partial(self._choose, sample), details=details)
        keyed = self.columns.named and self.columns.used != (ITEM,)
        self._paths = FieldPaths(self.columns.used if keyed else ())
        self._places = {name: place for place, name in enumerate(self.columns.used)}
        ids = row_cells(sample, self.columns.roles["id"]) if "id" in self.columns.roles else []
        textual = all(isinstance(label, str | None) for label in ids)
        id_kind = "strings" if textual else "bytes"
        self._id_kind: str = first._id_kind if isinstance(first, JsonFormat) else id_kind

    def parse(self, chunk: Chunk) -> Parsed:
        found = self._with_partitions(self.find(chunk))
        parsed = self.within_bounds(np.diff(found.spans)[:, 0], partial(self._parse, found))
        return parsed._replace(lines=found.lines, starts=found.starts)

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        found = self.find(chunk)
        return len(found.spans), found.lines

    def syntax_faults(self, found: JsonRecords, spans: Array, verdicts: Array) -> Iterator[Fault]:
        deep = np.flatnonzero(verdicts == TOO_DEEP)
        yield Fault(deep, f"the JSON is nested more than {MAX_DEPTH} levels deep")
        if len(rows := np.flatnonzero((verdicts != SOUND) & (verdicts != TOO_DEEP))):
            at = verdicts[rows[0]]
            stop = spans[rows[0], 1]
            where = (
                f"at {quote_token(found.text, at, min(stop, at + 20))}"
                if at < stop
                else "where it ends too soon"
            )
            yield Fault(
                rows,
                f"the JSON is broken {'by a second value' if at == RUNS_ON else where}",
                self.hint,
                skippable=True,
            )

    @classmethod
    def rows(cls, picks: Picks, layout: Layout) -> Iterator[list[Any]]:
        return (list(map(load_json, batch.record_bytes())) for batch in picks)

    @classmethod
    def with_columns(cls, picks: Picks, layout: Layout, columns: NewColumns) -> tuple[Picks, Layout]:
        def extend(batch: Batch, part: NewColumns) -> Ragged:
            fields = (dict(zip(part, row, strict=True)) for row in zip(*part.values(), strict=True))
            return Ragged.of_bytes(map(_set_fields, batch.record_bytes(), fields))

        return extend_records(picks, columns, extend), layout

    def _partitions(self) -> dict[str, Any]:
        return {key: self.input.partitions.get(key) for key in self._added}

    def _with_partitions(self, found: JsonRecords) -> JsonRecords:
        """Each object with the partitions as its last fields."""
        if not self._added:
            return found
        added = json.dumps(self._partitions()).encode()
        records = Ragged.of_bytes(_append_fields(record, added) for record in found.records.to_bytes())
        text = pad_text(records.values)
        spans = trim_spans(text, records.offsets[:-1], records.offsets[1:])
        return found._replace(text=text, spans=spans, records=records)

    def _parse(self, found: JsonRecords, rows: slice | Array) -> Parsed:
        records = found.spans[rows]
        verdicts, spans = walk(found.text, records, self._paths)
        faults = list(self.syntax_faults(found, records, verdicts))
        if not self._paths.count:
            whole = JsonCells(found.text, records * (verdicts == SOUND)[:, None])
            spans = whole.spans[:, None] if self.columns.named else self._by_position(whole)

        def matrix(part: ColumnGroup) -> Array:
            chosen = spans.take([self._places[name] for name in part.columns], axis=1)
            return JsonCells(found.text, chosen.reshape(-1, 2)).numbers().reshape(chosen.shape[:2])

        batch, unfit = self.columns.gather(
            lambda name: JsonCells(found.text, spans[:, self._places[name]]), matrix
        )
        if self._paths.count and any(isinstance(fault, MissingValues) for fault in unfit):
            # That is a record of another kind, such as an error's, and not one with holes.
            strays = np.flatnonzero(~spans.any(axis=(1, 2)))
            unfit.append(Fault(strays, "the record has none of the columns"))
        ids = None if batch.ids is None else replace(as_ragged(batch.ids), kind=self._id_kind)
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
                (f for f in self.syntax_faults(head, spans, verdicts) if len(f.rows)), key=lambda f: f.rows[0]
            )
            raise fault.error(f"{self.input.name}, line {self.preamble + head.starts[0] + 1}")
        spans = spans[verdicts == SOUND]
        lengths = np.diff(spans)[:, 0]
        spans = spans[lengths <= max(HEAD_BYTES, lengths.min())]
        return [load_json(head.text[start:stop].tobytes()) for start, stop in spans.tolist()]

    def _choose(self, sample: list[Any]) -> Columns:
        sample = _with_numbers(sample) if self.wants_numbers else sample
        columns = choose_items(form_of(sample, self.options), sample, self.options, self._added)
        for name in (
            name for part in columns.parts if part.kind in ("text", "sets") for name in part.columns[:20]
        ):
            cells = [
                cell[0] if cell and isinstance(cell, list) else cell for cell in row_cells(sample[:20], name)
            ]
            quoted = _with_numbers(cells) != cells
            self.warn_if_numeric(
                name, cells, columns.named, phrase("pass {objective:exemplars}") if quoted else ""
            )
        return columns


def _append_fields(record: bytes, fields: bytes) -> bytes:
    """An object with those of another after its own. Any other record stays as it is."""
    body, closed, end = record.rpartition(b"}")
    is_object = closed and not end.strip() and body.lstrip()[:1] == b"{"
    if not is_object:
        return record
    separator = b"" if body.strip() == b"{" else b", "
    return body + separator + fields[1:] + end


def _set_fields(record: bytes, fields: dict[str, Any]) -> bytes:
    """A record that is no object becomes one, with itself as its "value"."""
    body = record.rstrip()
    end = record[len(body) :]
    if not body.lstrip().startswith(b"{"):
        body = b'{"value": ' + body + b"}"
    if any(json.dumps(name).encode() in body for name in fields):
        return json.dumps(load_json(body) | fields).encode() + end
    return _append_fields(body, json.dumps(fields).encode()) + end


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
