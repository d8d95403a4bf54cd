"""The patterns of a log: its tally, with the templates that differ only in a name taken together."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, as_ragged, concat, take
from streamcore.logs.coarsening import coarsen, step_taken
from streamcore.logs.counts import MOST_BYTES, MOST_TEMPLATES, Tally
from streamcore.logs.names import find_patterns
from streamcore.logs.shapes import number_values
from streamcore.logs.tokens import CROWDED, REST, SEVERITIES, hash_templates, rows_with, severities_of
from streamcore.logs.wording import word_templates

_NAMED_IN_NOTICE = 3


@dataclass(frozen=True)
class Pattern:
    """One kind of event in a log.

    Attributes:
        template: Its text, with `<*>` for each part that varies, and `...` where text was left out.
        count: How many records it has.
        severity: "routine", "warning", "error" or "fatal", by its level, its status or its words.
        example: Its first record, whole.
        first: The id of that record. Ids count the records from 0.
        last: The id of its last record.
        last_example: That record.
        before: With `unlike`, its count in the other log.
        change: With `unlike`, "new", "gone", "more", "fewer" or "same". A pattern that is gone has its
            examples from the other log, and no ids.
    """

    template: str
    count: int
    severity: str
    example: str
    first: int | str | None
    last: int | str | None
    last_example: str
    before: int | None = None
    change: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """As `--json` prints it."""
        plain = asdict(self)
        if self.change is None:
            del plain["before"], plain["change"]
        return plain


class PatternTable:
    """The patterns of a tally. They are numbered from the commonest, and ties go to the earlier."""

    def __init__(self, tally: Tally, mask: str = "", known: Ragged | None = None) -> None:
        """`known` are the templates of another log. Patterns that only it has come last, with no records."""
        self._items = tally.items
        self._mask = mask
        own = len(tally.items)
        templates = tally.templates if known is None else concat([tally.templates, known])
        self._step = step_taken(templates)
        self._templates = coarsen(templates, self._step)
        distinct_of, distinct = number_values(hash_templates(self._templates))
        self._blanked, found = find_patterns(take(self._templates, distinct))
        self._distinct_of = distinct_of

        unordered = found[distinct_of]
        totals = np.bincount(unordered[:own], tally.counts, found.max(initial=-1) + 1)
        order = np.argsort(-totals, kind="stable")
        self._pattern_of: Array = np.argsort(order)[unordered]
        self.counts: Array = np.rint(totals[order]).astype(np.int64)
        self.of_items = self._pattern_of[:own]
        """The pattern of each of the tally's items."""
        self.of_known = self._pattern_of[own:]
        self.firsts: Array = np.unique(self._pattern_of, return_index=True)[1]
        """Each pattern's first row, among the tally's items and then the known templates."""
        self.severities: Array = severities_of(self._templates)[self.firsts]

    def __len__(self) -> int:
        return len(self.counts)

    def describe(self, patterns: Array) -> list[Pattern]:
        """Those patterns, each of which must have a record."""
        lasts = np.zeros(len(self), np.int64)
        np.maximum.at(lasts, self.of_items, np.arange(len(self.of_items)))
        first = self._items[self.firsts[patterns]]
        last = self._items[lasts[patterns]]
        examples = texts_of(first)
        columns = zip(
            self.word(patterns, examples),
            self.counts[patterns].tolist(),
            [SEVERITIES[severity] for severity in self.severities[patterns]],
            examples,
            first.labels(),
            last.labels(),
            texts_of(last),
            strict=True,
        )
        return [Pattern(*values) for values in columns]

    def word(self, patterns: Array, examples: list[str]) -> list[str]:
        """The templates of those patterns as text. `examples` are their first records."""
        blanked = take(self._blanked, self._distinct_of[self.firsts[patterns]])
        encoded = Ragged.of_bytes(example.encode(errors="replace") for example in examples)
        return word_templates(encoded, np.split(blanked.values, blanked.offsets[1:])[:-1], self._mask)

    def assign(self, batch: Batch) -> Array:
        """The pattern of each record of a batch that was counted, or -1 for one that was not."""
        templates = as_ragged(batch.data[0])
        if self._step:
            # The marks in the tally's templates make the batch's just as coarse.
            templates = coarsen(concat([self._templates, templates]), self._step)
            templates = take(templates, slice(len(self._templates), None))
        hashes = np.concatenate([hash_templates(self._templates), hash_templates(templates)])
        numbers, firsts = number_values(hashes)
        rows = firsts[numbers[len(self._templates) :]]
        return np.asarray(np.append(self._pattern_of, -1)[np.minimum(rows, len(self._templates))])

    def notices(self) -> Iterator[str]:
        """What was merged to save memory."""
        marked = np.union1d(rows_with(self._templates, CROWDED), rows_with(self._templates, REST))
        merged = np.unique(self._pattern_of[marked])
        merged = merged[self.counts[merged] > 0]
        if not len(merged):
            return
        largest = self.describe(merged[:_NAMED_IN_NOTICE])
        named = ", ".join(f'"{pattern.template[:120]}" ({pattern.count:,})' for pattern in largest)
        if len(merged) > len(largest):
            named += f" and {len(merged) - len(largest):,} more"
        yield (
            f"the log has more than {MOST_TEMPLATES:,} templates, or {MOST_BYTES >> 20} MB of them, so the "
            f"words that varied most were merged, in {named}. The counts are still exact."
        )


def texts_of(items: Batch) -> list[str]:
    """Each record as text, without its line end. A row of a table is given as its cells."""
    records = items.records
    if records is None:
        return [""] * len(items)
    if isinstance(records, Ragged):
        return [record.decode(errors="replace").rstrip("\r\n") for record in records.to_bytes()]
    rows = records.tolist() if isinstance(records, np.ndarray) else records.to_pylist()
    return [_text_of(row).rstrip("\r\n") for row in rows]


def _text_of(row: object) -> str:
    if isinstance(row, dict):
        return " ".join(map(str, row.values()))
    return row.decode(errors="replace") if isinstance(row, bytes) else str(row)
