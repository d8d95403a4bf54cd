"""A first job that numbers the records and the rows of `vectors`, so that any worker can pair them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from streamcore.connectors.files.listing import ListedFile
from streamcore.connectors.shared_vectors import SharedVectors, VectorSplit
from streamcore.connectors.source import Split
from streamcore.items.packing import pack, unpack
from streamcore.pipelines.drivers.flow.files import ReadingJob
from streamcore.pipelines.drivers.flow.operations import Address, Addressed, Collection, Flow
from streamcore.pipelines.drivers.flow.splits import NumberedSplit
from streamcore.pipelines.drivers.flow.values import CONCLUSION

_RECORDS, _VECTORS = 0, 1
_VECTOR_SPLIT_BYTES = 2**23
"""A reader that starts in the middle of the vectors reads up to this much in vain."""


@dataclass(frozen=True)
class CountingJob(ReadingJob):
    """It leaves the records and the lines of every split of both inputs at `CONCLUSION`."""

    vectors: SharedVectors

    def run(self, flow: Flow, paths: Sequence[ListedFile]) -> list[Collection]:
        records = flow.flat_map("CountRecords", self.reading.split(flow, paths), self._count_records)
        start = flow.create("Vectors", [((b"", 0), b"")])
        splits = flow.spread("ShareVectors", flow.flat_map("SplitVectors", start, self._split_vectors))
        rows = flow.flat_map("CountVectors", splits, self._count_vectors)
        return [flow.flat_map("Conclude", flow.group("GroupCounts", records, rows), _conclude)]

    def number(self, fetch: Callable[[int], bytes]) -> dict[tuple[int, int], int]:
        """On the launching machine. It tells the vectors their splits, and gives `FileJob.first_records`."""
        first_records = {}
        splits: list[VectorSplit] = []
        records = rows = line = 0
        for kind, input, start, stop, count, lines in unpack(fetch(CONCLUSION)):
            if kind == _RECORDS:
                first_records[input, start] = records
                records += count
                continue
            if splits and splits[-1].split.input != input:
                line = 0
            splits.append(VectorSplit(Split(input, start, stop), rows, line))
            rows += count
            line += lines
        self.vectors.set_splits(splits, rows, records)
        return first_records

    def _count_records(self, _: Address, data: bytes) -> Iterator[Addressed]:
        task = NumberedSplit.from_fields(unpack(data))
        counts = self.reading.reader(task).measure_part(task)
        yield (b"", CONCLUSION), pack([_RECORDS, task.input, task.start, task.stop, *counts])

    def _split_vectors(self, address: Address, _: bytes) -> Iterator[Addressed]:
        size = min(_VECTOR_SPLIT_BYTES, self.options.memory_bytes // 32)
        return ((address, pack(split)) for split in self.vectors.open().splits(size))

    def _count_vectors(self, _: Address, data: bytes) -> Iterator[Addressed]:
        split = Split(*unpack(data))
        yield (b"", CONCLUSION), pack([_VECTORS, *split, *self.vectors.open().measure(split)])


def _conclude(address: Address, counts: Iterable[bytes]) -> Iterator[Addressed]:
    yield address, pack(sorted(map(unpack, counts), key=lambda count: count[:3]))
