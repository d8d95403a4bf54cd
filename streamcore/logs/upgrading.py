"""Stored items whose hashes are of the old kind, given templates again from their own records."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged, kind_of
from streamcore.logs.tokens import KIND, OLD_KIND, as_templates


def upgrade_logs(stored: Any, mask: str) -> Any:
    """`stored` is nested lists and dicts with batches among them, whose records must be whole log lines.

    It is returned as it is if it holds no old hashes, or holds records of another sort.
    """
    batches = list(_batches_in(stored))
    if not batches or not all(map(_can_upgrade, batches)):
        return stored
    return _map_batches(stored, lambda batch: _upgrade(batch, mask))


def _can_upgrade(batch: Batch) -> bool:
    if [kind_of(column) for column in batch.data] != [OLD_KIND]:
        return False
    if isinstance(batch.records, np.ndarray):
        return all(isinstance(record, str) for record in batch.records)
    return isinstance(batch.records, Ragged | None)


def _upgrade(batch: Batch, mask: str) -> Batch:
    from streamcore.logs.masking.templates import templates_of

    if batch.records is None:
        # These are only a sample, for the report's comparison with chance.
        return replace(batch, data=(replace(as_templates(batch.data[0]), kind=KIND),))
    lines = batch.records
    if not isinstance(lines, Ragged):
        lines = Ragged.of_bytes(line.encode(errors="replace") for line in np.asarray(lines))
    return replace(batch, data=(templates_of(lines, mask),))


def _batches_in(stored: Any) -> Iterator[Batch]:
    if isinstance(stored, Batch):
        yield stored
    elif isinstance(stored, dict | list | tuple):
        for part in stored.values() if isinstance(stored, dict) else stored:
            yield from _batches_in(part)


def _map_batches(stored: Any, change: Callable[[Batch], Batch]) -> Any:
    if isinstance(stored, Batch):
        return change(stored)
    if isinstance(stored, dict):
        return {key: _map_batches(part, change) for key, part in stored.items()}
    if isinstance(stored, list | tuple):
        return type(stored)(_map_batches(part, change) for part in stored)
    return stored
