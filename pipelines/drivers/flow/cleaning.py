"""The first pass of cleaning, on many workers. It runs the same steps as one machine does."""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from streamcore.cleaning.exchange import CleaningStep, Inbox, Mail, decode, encode
from streamcore.cleaning.steps import ADMITTED
from streamcore.cleaning.verdicts import RecordPairs, Verdicts
from streamcore.connectors.files.listing import ListedFile
from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack
from streamcore.pipelines.cleaning.inspecting import Inspector
from streamcore.pipelines.cleaning.passes import Findings
from streamcore.pipelines.drivers.flow.files import ReadingJob, SplitSurvey
from streamcore.pipelines.drivers.flow.operations import Address, Addressed, Collection, Flow, Lookup
from streamcore.pipelines.drivers.flow.values import CONCLUSION

_LABEL = struct.Struct(">16sQQ")
"""It stands before a message: its topic, its sender, and its place among that sender's. Labels sort so."""
_ALL = b"", 0


class FlowExchange:
    """An `Exchange` whose topics are collections. It adds steps to the job, which the runtime runs later."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._steps = 0
        self.topics: dict[str, Collection] = {}

    def deliver(self, name: str, mail: Collection, topics: str) -> None:
        """Sort what `label` made into its topics."""
        mail = self._flow.persist(mail)
        for topic in topics.split():
            self.topics[topic] = self._flow.flat_map(f"{name}:{topic}", mail, partial(_only_topic, topic))

    def run(self, step: CleaningStep, *, reads: str, writes: str, knows: str = "") -> None:
        self._steps += 1
        name = f"{self._steps}{step.__name__.title().replace('_', '')}"
        # The job's shape must not depend on the data, but a topic that no step writes can be left out.
        read = [self.topics[topic] for topic in reads.split() if topic in self.topics]
        known = [self.topics[topic] for topic in knows.split() if topic in self.topics]
        inboxes = self._flow.group(f"Group{name}", *read)
        self.deliver(name, self._flow.flat_map(name, inboxes, partial(_call, step), *known), writes)

    def forget(self, topics: str) -> None:
        for topic in topics.split():
            self.topics.pop(topic, None)


@dataclass(frozen=True)
class CleaningJob(ReadingJob):
    """A `first_pass`. It leaves each shard's verdicts at its number, all else at `CONCLUSION`."""

    inspector: Inspector

    def run(self, flow: Flow, paths: Sequence[ListedFile]) -> list[Collection]:
        surveys, batches = self.reading.read(flow, paths)
        exchange = FlowExchange(flow)
        exchange.deliver("Admit", flow.flat_map("Admit", batches, self._admit), ADMITTED)
        self.inspector.cleaner.run(exchange)
        verdicts = exchange.topics["verdicts"]
        notes = flow.group(
            "GroupNotes",
            flow.flat_map("NoteReading", surveys, self._note_reading),
            flow.flat_map("NoteShards", verdicts, _note_shard),
            flow.flat_map("NoteClosest", exchange.topics["closest"], _note_closest),
        )
        return [verdicts, flow.flat_map("Conclude", notes, _conclude)]

    def findings(self, fetch: Callable[[int], bytes]) -> Findings:
        """On the launching machine. `fetch` gives what the job left at a number, as often as it is asked."""
        notes = unpack(fetch(CONCLUSION))

        def verdicts() -> Iterator[Verdicts]:
            return (read_verdicts(fetch(shard)) for shard in sorted(notes.get("shard", ())))

        closest = RecordPairs.joined([decode(message)[1] for message in notes.get("closest", ())])
        ((records, skipped, notices),) = notes["reading"]
        first_records = {(input, start): first for input, start, first in notes["split"]}
        return Findings(
            self.inspector, records, skipped, verdicts, closest, notices, first_records=first_records
        )

    def _admit(self, _: Address, batch: Batch) -> Iterator[Addressed]:
        return label(self.inspector.admit(batch))

    def _note_reading(self, _: Address, numbered: bytes) -> Iterator[Addressed]:
        yield _ALL, pack(["reading", self.reading.sum_up(numbered)])
        for survey in map(SplitSurvey.from_bytes, unpack(numbered)):
            yield _ALL, pack(["split", [survey.task.input, survey.task.start, survey.task.first_record]])


def label(messages: Iterable[tuple[int, Mail]]) -> Iterator[Addressed]:
    """Each message with its sender, as an element."""
    for place, (sender, mail) in enumerate(messages):
        yield (b"", mail.to), _LABEL.pack(mail.topic.encode(), sender, place) + encode(sender, mail.arrays)


def read_verdicts(element: bytes) -> Verdicts:
    return Verdicts(*decode(_unlabel(element)[1])[1])


def _unlabel(element: bytes) -> tuple[str, memoryview]:
    return _LABEL.unpack_from(element)[0].rstrip(b"\0").decode(), memoryview(element)[_LABEL.size :]


def _only_topic(topic: str, address: Address, element: bytes) -> Iterator[Addressed]:
    if _unlabel(element)[0] == topic:
        yield address, element


def _call(
    step: CleaningStep, address: Address, elements: Iterable[bytes], *known: Lookup
) -> Iterator[Addressed]:
    topics = defaultdict(list)
    shared = (lookup(_ALL) for lookup in known)
    for topic, message in map(_unlabel, [*sorted(elements), *filter(None, shared)]):
        topics[topic].append(message)
    return label((address[1], mail) for mail in step(address[1], Inbox(topics)))


def _note_shard(address: Address, _: bytes) -> Iterator[Addressed]:
    yield _ALL, pack(["shard", address[1]])


def _note_closest(_: Address, element: bytes) -> Iterator[Addressed]:
    yield _ALL, pack(["closest", bytes(_unlabel(element)[1])])


def _conclude(_: Address, notes: Iterable[bytes]) -> Iterator[Addressed]:
    by_kind = defaultdict(list)
    for kind, note in map(unpack, sorted(notes)):
        by_kind[kind].append(note)
    yield (b"", CONCLUSION), pack(dict(by_kind))
