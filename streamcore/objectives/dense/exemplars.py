"""exemplars: facility location. The value is D less the mean squared distance to the nearest pick."""

from typing import NamedTuple

import numpy as np

from streamcore.compute.distances import Space, all_distances, nearest
from streamcore.compute.kernels import loop
from streamcore.items.columns import Array, Column, as_array, offsets_of
from streamcore.objectives.abilities import NearestPickLoss
from streamcore.objectives.base import OracleContext
from streamcore.objectives.dense.points import MetricObjective
from streamcore.objectives.oracles import Oracle, subroutine

# A list of r * candidates / picks neighbours holds no pick about once in exp(r) times.
_LEAST_REACH = 10
_MOST_REACH = 32
_LISTED_BYTES = 16


class Links(NamedTuple):
    """Distances from candidates to clients (the sample's items): all of them, or only the short ones."""

    offsets: Array
    distances: Array
    clients: Array
    """Empty if every candidate lists every client, in order."""
    near: Array
    near_distances: Array
    """With `near`, the same lists by client."""


class Facilities(NamedTuple):
    """The oracle. Distances are in units of D, a constant that no squared distance exceeds."""

    links: Links
    unit: float
    """D over the number of clients."""
    unserved: Array
    """Each client's distance while it has no pick."""
    chosen: Array
    first: Array
    second: Array
    """Each client's distance to its nearest pick, and to the next."""
    owner: Array
    """Each client's nearest pick, or -1."""
    orphans: Array
    """Room for the clients that lose one of their two nearest picks when a pick is removed."""

    def gain(self, item: int) -> float:
        distances, clients = _row(self.links, item)
        total = 0.0
        if len(self.links.clients):
            for i in range(len(distances)):
                total += max(0.0, np.float64(self.first[clients[i]]) - np.float64(distances[i]))
        else:
            for i in range(len(distances)):
                total += max(0.0, np.float64(self.first[i]) - np.float64(distances[i]))
        return float(total * self.unit)

    def add(self, item: int) -> None:
        self.chosen[item] = True
        distances, clients = _row(self.links, item)
        for i in range(len(distances)):
            _offer(self, clients[i] if len(clients) else i, item, distances[i])

    def remove(self, item: int) -> int:
        self.chosen[item] = False
        links = self.links
        count = 0
        distances, clients = _row(links, item)
        for i in range(len(distances)):
            client = clients[i] if len(clients) else i
            if distances[i] <= self.second[client]:
                self.first[client] = self.second[client] = self.unserved[client]
                self.owner[client] = -1
                self.orphans[count] = client
                count += 1
        if len(links.clients):
            for client in self.orphans[:count]:
                for i in range(links.near.shape[1]):
                    if self.chosen[links.near[client, i]]:
                        _offer(self, client, links.near[client, i], links.near_distances[client, i])
            return len(distances) + count * int(links.near.shape[1])
        for pick in range(len(self.chosen)):
            if self.chosen[pick]:
                for client in self.orphans[:count]:
                    _offer(self, client, pick, links.distances[links.offsets[pick] + client])
        return 8 * len(distances)

    def losses(self, picks: Array, scale: float, out: Array) -> int:
        for client in range(len(self.first)):
            if self.owner[client] >= 0:
                rise = np.float64(self.second[client]) - np.float64(self.first[client])
                out[self.owner[client]] += scale * self.unit * rise
        return len(self.first)

    def overlaps(self, item: int, picks: Array, scale: float, out: Array) -> int:
        distances, clients = _row(self.links, item)
        for i in range(len(distances)):
            client = clients[i] if len(clients) else i
            if distances[i] < self.second[client] and self.owner[client] >= 0:
                saved = np.float64(self.second[client]) - np.float64(max(distances[i], self.first[client]))
                out[self.owner[client]] += scale * self.unit * saved
        return len(distances)

    def state(self) -> tuple[Array, ...]:
        return self.chosen, self.first, self.second, self.owner


@subroutine
def _row(links: Links, item: int) -> tuple[Array, Array]:
    start, stop = links.offsets[item], links.offsets[item + 1]
    return links.distances[start:stop], links.clients[start:stop]


@subroutine
def _offer(oracle: Facilities, client: int, item: int, distance: float) -> None:
    if distance <= oracle.second[client]:
        if distance < oracle.first[client] or oracle.owner[client] < 0:
            oracle.second[client] = oracle.first[client]
            oracle.first[client] = distance
            oracle.owner[client] = item
        else:
            oracle.second[client] = distance


class Exemplars(MetricObjective, NearestPickLoss):
    """The mean squared distance from every item to its nearest pick, taken from a constant."""

    name = "exemplars"
    meaning = "how near each item is to a pick"
    default_for = ("dense",)
    parameters = ("metric", "center", "spread")
    starts_high = True

    def loss_and_shares(self, oracle: Facilities) -> tuple[float, Array]:
        owners = oracle.owner[: len(oracle.links.near) or None]
        shares = np.bincount(owners + 1, minlength=len(oracle.chosen) + 1)[1:] / len(owners)
        return float(oracle.first.sum(dtype=float)) * oracle.unit, shares

    def uses_whole_sample(self, oracle: Facilities, sample_size: int) -> bool:
        return len(oracle.links.distances) == len(oracle.chosen) * sample_size

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        assert context.sample is not None and context.extent is not None
        vectors = as_array(column)
        space, bound = self.space(context.sample, context.extent)
        # When every candidate is to be picked, the oracle is for a report, which needs the whole sample.
        reporting = context.picks >= len(vectors)
        sample, listed = _fit_sample(context.sample, len(vectors), context, reporting)
        links = _link(space, vectors, sample, listed, context.threads)
        # A client with no pick on its list is charged D, so the lists never make S look better than it is.
        unserved = np.ones(len(sample), np.float32)
        if listed and reporting:
            few = _take_evenly(np.arange(len(sample)), max(64, context.workspace // (64 * len(vectors))))
            distances = all_distances(space, vectors, sample[few], context.threads)
            links, unserved = _add_long_distances(links, few, distances)
        return Facilities(
            links=links,
            unit=bound / len(sample),
            unserved=unserved,
            chosen=np.zeros(len(vectors), bool),
            first=unserved.copy(),
            second=unserved.copy(),
            owner=np.full(len(unserved), -1),
            orphans=np.empty(len(unserved), np.int64),
        )


def _fit_sample(sample: Array, candidates: int, context: OracleContext, reporting: bool) -> tuple[Array, int]:
    """The part of the sample that fits the workspace, and the length of a client's list (0 for all)."""
    rivals = candidates / context.picks
    in_full = context.workspace // (4 * candidates)
    in_lists = int(context.workspace / (_LISTED_BYTES * _LEAST_REACH * max(1, rivals)))
    if len(sample) <= in_full:
        return sample, 0
    if not reporting:
        if in_lists < 4 * in_full:
            return _take_evenly(sample, max(in_full, 2 * context.picks)), 0
        sample = _take_evenly(sample, max(in_lists, 2 * context.picks))
    room = max(_LEAST_REACH, context.workspace // (_LISTED_BYTES * len(sample)))
    return sample, min(candidates, room, 256 if reporting else int(_MOST_REACH * rivals))


def _take_evenly(rows: Array, count: int) -> Array:
    """At most `count` of them, evenly spaced, since a small input is its own sample and may be sorted."""
    return rows if count >= len(rows) else rows[np.arange(count) * len(rows) // count]


def _link(space: Space, candidates: Array, sample: Array, listed: int, threads: int) -> Links:
    if not listed:
        offsets = np.arange(len(candidates) + 1) * len(sample)
        distances = all_distances(space, candidates, sample, threads).reshape(-1)
        return Links(
            offsets,
            distances,
            np.empty(0, np.uint32),
            np.empty((0, 0), np.uint32),
            np.empty((0, 0), np.float32),
        )
    near, near_distances = nearest(space, candidates, sample, listed, threads)
    offsets = offsets_of(np.bincount(near.reshape(-1), minlength=len(candidates)))
    links = Links(
        offsets, np.empty(near.size, np.float32), np.empty(near.size, np.uint32), near, near_distances
    )
    _list_by_candidate(links, offsets.copy())
    return links


def _add_long_distances(links: Links, copied: Array, distances: Array) -> tuple[Links, Array]:
    """Add estimates of the long distances, which the clients' short lists leave out.

    A report needs them, because the first picks are far from most clients. A client is charged at most the
    longest distance on its list. The excess is estimated on extra clients, which are copies of those at
    `copied`. `distances` holds their distances to every candidate.
    """
    reach = links.near_distances[:, 0]
    candidates, few = distances.shape
    beyond = np.maximum(distances - reach[copied], 0) * np.float32(len(reach) / few)
    ends = np.repeat(links.offsets[1:], few)
    extended = links._replace(
        offsets=links.offsets + few * np.arange(candidates + 1),
        distances=np.insert(links.distances, ends, beyond.reshape(-1)),
        clients=np.insert(links.clients, ends, np.tile(len(reach) + np.arange(few), candidates)),
    )
    return extended, np.append(reach, np.full(few, (1 - reach).sum(dtype=float) / few, np.float32))


@loop
def _list_by_candidate(links: Links, ends: Array) -> None:
    for client in range(len(links.near)):
        for i in range(links.near.shape[1]):
            at = ends[links.near[client, i]]
            links.clients[at] = client
            links.distances[at] = links.near_distances[client, i]
            ends[links.near[client, i]] += 1
