"""`streamcore embed` on many workers. They make the vectors, and the launching machine writes the file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from streamcore.connectors.files.listing import ListedFile
from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack
from streamcore.pipelines.drivers.flow.files import Reading, ReadingJob
from streamcore.pipelines.drivers.flow.operations import Address, Addressed, Collection, Flow
from streamcore.pipelines.drivers.flow.passes.in_order import address_of, read_in_order, with_index
from streamcore.pipelines.drivers.flow.values import CONCLUSION


@dataclass(frozen=True)
class EmbeddingJob(ReadingJob):
    """Its stage is `EmbedAndHash`. It leaves the items in pieces, and a `Reading` at `CONCLUSION`."""

    def run(self, flow: Flow, paths: Sequence[ListedFile]) -> list[Collection]:
        surveys, batches = self.reading.read(flow, paths)
        pieces = flow.flat_map("Embedded", batches, _as_piece)
        return [*with_index(flow, pieces), flow.flat_map("Conclude", surveys, self._conclude)]

    def _conclude(self, _: Address, surveys: bytes) -> Iterator[Addressed]:
        yield (b"", CONCLUSION), pack(self.reading.sum_up(surveys))


def read_embedded(fetch: Callable[[int], bytes]) -> tuple[Reading, Callable[[], Iterator[Batch]]]:
    """On the launching machine: what the workers read, and a way to go through the items in order."""
    return Reading(*unpack(fetch(CONCLUSION))), lambda: map(unpack, read_in_order(fetch))


def _as_piece(_: Address, batch: Batch) -> Iterator[Addressed]:
    yield address_of(batch), pack(replace(batch, records=None))
