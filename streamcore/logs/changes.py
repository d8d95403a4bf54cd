"""What differs between two logs: the patterns that are new, gone, or much more or less frequent."""

import math
from dataclasses import replace

import numpy as np

from streamcore.logs.counts import Tally
from streamcore.logs.patterns import Pattern, PatternTable, texts_of
from streamcore.logs.tokens import SEVERITIES

FACTOR = 3
"""A pattern's share of its log must change at least so many times over."""
_DEVIATIONS = 3
"""And by more standard deviations than this, so that 1 record against 4 is not news."""
_STEADY = 1.5


def compare(table: PatternTable, other: Tally) -> list[Pattern]:
    """All the patterns of a table whose `known` templates are those of the other tally."""
    before = np.rint(np.bincount(table.of_known, other.counts, len(table))).astype(np.int64).tolist()
    total = int(table.counts.sum())
    total_before = sum(before)
    patterns = [
        replace(pattern, before=earlier, change=_judge(pattern.count, earlier, total, total_before))
        for pattern, earlier in zip(table.describe(np.flatnonzero(table.counts)), before, strict=False)
    ]
    gone = np.flatnonzero(table.counts == 0)
    lasts = np.zeros(len(table), np.int64)
    np.maximum.at(lasts, table.of_known, np.arange(len(table.of_known)))
    examples = texts_of(other.items[table.firsts[gone] - len(table.of_items)])
    last_examples = texts_of(other.items[lasts[gone]])
    columns = zip(gone, table.word(gone, examples), examples, last_examples, strict=True)
    for number, template, example, last_example in columns:
        severity = SEVERITIES[table.severities[number]]
        patterns.append(
            Pattern(template, 0, severity, example, None, None, last_example, before[number], "gone")
        )
    return patterns


def _judge(count: int, before: int, total: int, total_before: int) -> str:
    if not before:
        return "new"
    # If nothing had changed, each of the pattern's records would be in this log with this chance.
    chance = total / (total + total_before)
    both = count + before
    is_significant = abs(count - both * chance) > _DEVIATIONS * math.sqrt(both * chance * (1 - chance))
    ratio = (count / total) / (before / total_before)
    if is_significant and ratio >= FACTOR:
        return "more"
    # A flood of one pattern shrinks the share of all the others, though they go on as they did.
    if is_significant and ratio <= 1 / FACTOR and count * _STEADY < before:
        return "fewer"
    return "same"
