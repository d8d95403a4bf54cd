"""A PCollection's elements as items.

They travel as msgpack, in batches that have only keys, ids and records, and become the objective's data in
their block. A collection has no first records, so what the items are is judged once, by those with the least
hashes, and every worker holds to that.
"""

import dataclasses
import datetime
import decimal
import hashlib
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from streamcore.connectors.python.containers import plain_item
from streamcore.connectors.python.objects import Converter, with_labels
from streamcore.connectors.tables.columns import HEAD_ROWS, row_cells
from streamcore.errors import InputError, phrase
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, as_ragged, take
from streamcore.items.packing import pack, unpack
from streamcore.options import Options
from streamcore.pipelines.beam.coders import Pick
from streamcore.pipelines.beam.flow import count
from streamcore.pipelines.drivers.flow.operations import Address, Addressed
from streamcore.pipelines.drivers.flow.values import CONCLUSION, Conclusion, GroupPlan, PickShard
from streamcore.pipelines.job import Job, require_given
from streamcore.planning.head import unresolved
from streamcore.results.result import Result

Parcel = tuple[bytes, Any, bytes]
"""An element's group, its id, and as msgpack its item, followed by the element if that is something else."""

_HEAD_BYTES = 2**23
_AS_TEXT = (datetime.date, datetime.time, datetime.timedelta, decimal.Decimal, uuid.UUID)


@dataclass(frozen=True)
class ElementSteps:
    """The steps of `Select` that know about Python values. Workers get it with the rest of the job's code."""

    job: Job
    item: Callable[[Any], Any] | None
    id: Callable[[Any], Any] | None
    saving = False
    count = staticmethod(count)

    @property
    def options(self) -> Options:
        return self.job.options

    @property
    def for_writers(self) -> bool:
        return self.options.until is not None

    def without_references(self) -> "ElementSteps":
        """For every step but `group_plan`. Beam stores a copy with each, and they find those in the plan."""
        return replace(self, job=replace(self.job, references={}))

    def parcel(self, group: bytes, element: Any) -> Parcel:
        item = element if self.item is None else self.item(element)
        content = pack_values([item]) if self.item is None else pack_values([item, element], or_else=[item])
        label = None
        if self.id is not None:
            label = self.id(element)
            if not isinstance(label, str | Integral):
                raise InputError(f"an id must be an integer or a string, not {label!r:.60}. Change id=.")
        elif self.options.id_column is not None:
            label = row_cells([_make_storable(item)], self.options.id_column)[0]
        if not isinstance(label, str | Integral):
            label = int.from_bytes(hashlib.blake2b(content, digest_size=8).digest()) >> 1
        return group, str(label) if isinstance(label, str) else int(label), content

    def group_plan(self, address: Address, census: bytes) -> Iterator[Addressed]:
        """The group's plan, or its conclusion at once if it has nothing to select from."""
        items, sent = unpack(census)
        job = self.job.with_options(n=self.options.n or items)
        converter = job.converter()
        try:
            head, why = _convert(sent, converter), phrase("Leave out {on_error:skip} to see why.")
        except InputError as error:
            # A key or a window may hold nothing but one bad record, which must not stop a job that skips.
            converter.skipper.reject(error)
            head, why = None, phrase("The reason: {}", error.message)
        if head is None:
            count(skipped=items)
            notice = "all items were skipped, since none of the {:,} looked at could be used. {}"
            result = replace(self.nothing(), notices=[phrase(notice, len(sent), why)])
            yield (address[0], CONCLUSION), Conclusion(result, items, b"", 0).to_bytes()
            return
        require_given("a PCollection", unresolved(job.options, head))
        plan = job.with_reference_items(converter).plan(head, converter.names)
        size, weight = (
            int(each.sum()) * items // len(head) for each in (head.sizes(), plan.memory_cost(head))
        )
        yield address, GroupPlan.of(plan, items, size, weight, converter.state()).to_bytes()

    def prepare(self, sent: Batch, plan: GroupPlan) -> tuple[Batch, int]:
        named = self.id is not None or self.options.id_column is not None
        converter = self.job.converter(plan.notes)
        block = _convert(_distinct(sent) if named else _tell_apart(sent), converter)
        return block or plan.partition.plan.blank, converter.skipped

    def result(self, group: bytes, parts: Iterable[tuple[int, bytes]]) -> tuple[bytes, Result]:
        """From a group's conclusion, and from those of its shards that are to give the result its records."""
        sent = dict(parts)
        found = Conclusion.from_bytes(sent.pop(CONCLUSION))
        result, records = found.result, []
        if sent:
            answer = found.answer(GroupPlan.from_bytes(found.group_plan, self.options), sent.__getitem__)
            result, records = answer.result, [record for batch in answer.picks for record in _records(batch)]
        return group, replace(result, records=records, skipped=self._if_skipping(found.skipped))

    def nothing(self) -> Result:
        return replace(Result.of_nothing(self.options), skipped=self._if_skipping(0))

    def _if_skipping(self, skipped: int) -> int | None:
        return skipped if self.options.on_error == "skip" else None


def picks_of(data: bytes) -> Iterator[Pick]:
    shard = PickShard.from_bytes(data)
    weights = [None] * len(shard.places) if shard.weights is None else shard.weights.tolist()
    records = _records(shard.items)
    return map(Pick, shard.places.tolist(), shard.items.labels(), shard.gains.tolist(), weights, records)


def _records(picks: Batch) -> list[Any]:
    return [unpack(record)[-1] for record in picks.record_bytes()] if len(picks) else []


def batches(parcels: list[Parcel]) -> Iterator[tuple[Address, Batch]]:
    by_group = defaultdict(list)
    for parcel in parcels:
        by_group[parcel[0]].append(parcel)
    for group, members in by_group.items():
        _, labels, contents = zip(*members, strict=True)
        bare = Batch(np.empty(len(labels), np.int64), (), records=Ragged.of_bytes(contents))
        yield (group, 0), with_labels(bare, labels)


def census(address: Address, batch: Batch) -> Addressed:
    """How many items there are, and the head."""
    return address, pack([len(batch), _head(batch)])


def joint_census(censuses: Iterable[bytes]) -> bytes:
    items = 0
    heads: list[Batch] = []
    for more, head in map(unpack, censuses):
        items, heads = items + more, [_head(Batch.concat([*heads, head]))]
    return pack([items, *heads])


def _head(batch: Batch) -> Batch:
    hashes = hashing.seeded(batch.keys, 0, hashing.CONTENT)
    head = _distinct(batch[hashes <= np.unique(hashes)[:HEAD_ROWS][-1]])
    head = head[np.argsort(hashing.seeded(head.keys, 0, hashing.CONTENT))]
    # The item that crosses the limit stays, which makes the head of a union the head of the heads.
    return head[as_ragged(head.records).offsets[:-1] < _HEAD_BYTES]


def _repeats(batch: Batch) -> tuple[Array, Array]:
    """The order of the keys, and in that order how many earlier items have the same key."""
    order = np.argsort(batch.keys)
    return order, np.arange(len(order)) - np.searchsorted(batch.keys[order], batch.keys[order])


def _distinct(batch: Batch) -> Batch:
    """One item for each id. Where several claim it, the choice depends on their content alone."""
    order, earlier = _repeats(batch)
    if earlier.any():
        contents, keys = batch.record_bytes(), batch.keys.tolist()
        order = np.array(sorted(range(len(batch)), key=lambda row: (keys[row], contents[row])))
    return batch[order[earlier == 0]]


def _tell_apart(batch: Batch) -> Batch:
    """Equal elements are separate items, as in `select`. The id of a later copy hashes its number too."""
    order, earlier = _repeats(batch)
    keys = batch.keys[order]
    others = (hashing.seeded(keys + earlier, 0, hashing.CONTENT) >> np.uint64(1)).view(np.int64)
    return replace(batch[order], keys=np.where(earlier, others, keys))


def _convert(sent: Batch, converter: Converter) -> Batch | None:
    items = [unpack(record)[0] for record in sent.record_bytes()]

    def where(row: int) -> str:
        return f"item {sent[row : row + 1].labels()[0]!r} ({' '.join(f'{items[row]!r:.80}'.split())})"

    found = [replace(batch, records=None) for batch in converter.convert(items, 0, where)]
    if not found:
        return None
    batch = Batch.concat(found)
    rows = batch.keys
    ids = batch.ids if batch.ids is not None or sent.ids is None else take(sent.ids, rows)
    return replace(
        batch, keys=sent.keys[rows], ids=ids, records=take(as_ragged(sent.records), rows), numbered=False
    )


def pack_values(values: list[Any], or_else: list[Any] | None = None) -> bytes:
    try:
        if not any(hasattr(value, "_asdict") for value in values):
            return pack(values)
    except InputError:
        pass
    try:
        return pack(list(map(_make_storable, values)))
    except InputError:
        if or_else is None:
            raise
        return pack_values(or_else)


def _make_storable(value: Any) -> Any:
    """Rows of any kind become dicts, and what a database gives besides numbers and text becomes text."""
    if isinstance(value, _AS_TEXT):
        return str(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    value = plain_item(value)
    if isinstance(value, Mapping):
        return {name: _make_storable(inner) for name, inner in value.items()}
    return type(value)(map(_make_storable, value)) if type(value) in (list, tuple) else value
