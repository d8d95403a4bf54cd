"""A job's answer as a side input, for the steps that go through the items again."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from streamcore.items.packing import pack
from streamcore.options import Options
from streamcore.pipelines.drivers.flow.operations import Address, Addressed, Collection, Flow, Lookup
from streamcore.pipelines.drivers.flow.values import CONCLUSION, Conclusion, GroupPlan, PickShard
from streamcore.results.answer import Answer


def share_answer(flow: Flow, answers: list[Collection]) -> Collection:
    """The conclusion and the picks, without their records."""
    return flow.persist(flow.flat_map("ShareAnswer", flow.group("GroupAnswer", *answers), _drop_records))


class KnownAnswer:
    """Decodes what `share_answer` gave, once on each worker."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._answer: Answer | None = None

    def __call__(self, shared: Lookup) -> Answer:
        if self._answer is None:
            found = Conclusion.from_bytes(shared((b"", CONCLUSION)) or b"")
            shards = [shared((b"", number)) or b"" for number in range(found.shards)]
            plan = GroupPlan.from_bytes(found.group_plan, self._options)
            self._answer = found.answer(plan, shards.__getitem__)
        return self._answer


def _drop_records(address: Address, values: Iterable[bytes]) -> Iterator[Addressed]:
    (data,) = values
    if address[1] != CONCLUSION:
        shard = PickShard.from_bytes(data)
        data = pack(shard._replace(items=replace(shard.items, records=None)))
    yield address, data
