"""An output with a row for each record, which workers make in pieces and the launcher reads in order."""

from collections.abc import Callable, Iterable, Iterator

from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack
from streamcore.pipelines.drivers.flow.operations import Address, Addressed, Collection, Flow
from streamcore.pipelines.drivers.flow.values import INDEX


def address_of(items: Batch) -> Address:
    """Where to leave the piece for these consecutive records. The later they are, the lower its number."""
    return b"", INDEX - 1 - int(items.keys[0])


def with_index(flow: Flow, pieces: Collection) -> list[Collection]:
    """The pieces, and the list of their numbers."""
    pieces = flow.persist(pieces)
    numbers = flow.group("GroupPieceNumbers", flow.flat_map("NumberPieces", pieces, _number_of))
    return [pieces, flow.flat_map("IndexPieces", numbers, _index)]


def read_in_order(fetch: Callable[[int], bytes]) -> Iterator[bytes]:
    return map(fetch, unpack(fetch(INDEX)))


def _number_of(address: Address, _: bytes) -> Iterator[Addressed]:
    yield (b"", INDEX), pack(address[1])


def _index(address: Address, numbers: Iterable[bytes]) -> Iterator[Addressed]:
    yield address, pack(sorted(map(unpack, numbers), reverse=True))
