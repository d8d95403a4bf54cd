"""An edge list as nodes, on many workers: each edge goes to the shard of each of its ends."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamcore.connectors.formats.base import Format
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, as_ragged
from streamcore.items.packing import pack, unpack
from streamcore.pipelines.drivers.flow.operations import Address, Addressed, pieces


def spread(edges: Batch, shards: int) -> Iterator[Addressed]:
    ends = _shard_of(as_ragged(edges.data[0]).values, shards).reshape(-1, 2)
    apart = ends[:, 0] != ends[:, 1]
    both = Batch.concat([edges, edges[apart]])
    for shard, piece in pieces(both, np.concatenate([ends[:, 0], ends[apart, 1]])):
        yield (b"", shard), pack(piece)


def regroup(format: Format, edges: Iterable[bytes], shard: int, shards: int) -> Iterator[Batch]:
    """The shard's own nodes. Their neighbours in other shards have only some of their edges here."""
    for nodes in format.regroup(map(unpack, edges)):
        own = nodes[_shard_of(nodes.keys, shards) == shard]
        if len(own):
            yield own


def census(address: Address, nodes: Batch) -> Iterator[Addressed]:
    """How many nodes there are, their size, and the first of them."""
    yield address, pack([len(nodes), int(nodes.sizes().sum()), nodes[:1]])


def joint_census(censuses: Iterable[bytes]) -> tuple[int, int, Batch | None]:
    found = list(map(unpack, censuses))
    head = Batch.concat([first for _, _, first in found]).in_tie_order() if found else None
    return sum(nodes for nodes, _, _ in found), sum(size for _, size, _ in found), head


def _shard_of(nodes: Array, shards: int) -> Array:
    return (hashing.seeded(nodes, 0, hashing.CONTENT) % np.uint64(shards)).astype(np.int64)
