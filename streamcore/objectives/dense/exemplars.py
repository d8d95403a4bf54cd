"""exemplars: facility location. The value is D less the mean squared distance to the nearest pick."""

from typing import NamedTuple

import numpy as np

from streamcore.compute.distances import Space, all_distances, nearest
from streamcore.compute.kernels import loop
from streamcore.items.columns import Array, Column, as_array, offsets_of
from streamcore.items.totals import draw_by_weight, relative_weights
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
    """The oracle. Distances are in units of D, a constant that no squared distance exceeds.

    A client's distances are multiplied by its weight, so the kernels need not know of weights.
    """

    links: Links
    unit: float
    """D over the number of clients."""
    weights: Array
    """Each client's. The extra clients of `_add_long_distances` have none."""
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
        owners = oracle.owner[: len(oracle.weights)]
        shares = np.bincount(owners + 1, oracle.weights, len(oracle.chosen) + 1)[1:] / len(owners)
        return float(oracle.first.sum(dtype=float)) * oracle.unit, shares

    def uses_whole_sample(self, oracle: Facilities, sample_size: int) -> bool:
        return len(oracle.links.distances) == len(oracle.chosen) * sample_size

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        assert context.sample is not None and context.extent is not None
        vectors = as_array(column)
        space, bound = self.space(context.sample, context.extent)
        # When every candidate is to be picked, the oracle is for a report, which needs the whole sample.
        reporting = context.picks >= len(vectors)
        count, listed = _fit_sample(len(context.sample), len(vectors), context, reporting)
        sample, weights = _thin(context.sample, context.weights, count)
        links = _link(space, vectors, sample, weights, listed, context.threads)
        # A client with no pick on its list is charged D, so the lists never make S look better than it is.
        unserved = weights.astype(np.float32)
        if listed and reporting:
            count = max(64, context.workspace // (64 * len(vectors)))
            few, shares = _thin(np.arange(len(sample)), context.weights, count)
            distances = all_distances(space, vectors, sample[few], context.threads)
            links, unserved = _add_long_distances(links, weights, few, shares, distances)
        return Facilities(
            links=links,
            unit=bound / len(sample),
            weights=weights,
            unserved=unserved,
            chosen=np.zeros(len(vectors), bool),
            first=unserved.copy(),
            second=unserved.copy(),
            owner=np.full(len(unserved), -1),
            orphans=np.empty(len(unserved), np.int64),
        )


def _fit_sample(clients: int, candidates: int, context: OracleContext, reporting: bool) -> tuple[int, int]:
    """How much of the sample fits the workspace, and the length of a client's list (0 for all)."""
    rivals = candidates / context.picks
    in_full = context.workspace // (4 * candidates)
    in_lists = int(context.workspace / (_LISTED_BYTES * _LEAST_REACH * max(1, rivals)))
    if clients <= in_full:
        return clients, 0
    if not reporting:
        if in_lists < 4 * in_full:
            return max(in_full, 2 * context.picks), 0
        clients = min(clients, max(in_lists, 2 * context.picks))
    room = max(_LEAST_REACH, context.workspace // (_LISTED_BYTES * clients))
    return clients, min(candidates, room, 256 if reporting else int(_MOST_REACH * rivals))


def _thin(rows: Array, weights: Array | None, count: int) -> tuple[Array, Array]:
    """At most `count` of the rows, and weights for them whose mean is 1.

    They are evenly spaced, since a small input is its own sample and may be sorted.
    """
    if count >= len(rows):
        return rows, np.ones(len(rows)) if weights is None else weights.copy()
    if weights is None:
        return rows[np.arange(count) * len(rows) // count], np.ones(count)
    places, drawn = draw_by_weight(weights, count)
    return rows[places], relative_weights(drawn)


def _link(space: Space, candidates: Array, sample: Array, weights: Array, listed: int, threads: int) -> Links:
    if not listed:
        offsets = np.arange(len(candidates) + 1) * len(sample)
        distances = all_distances(space, candidates, sample, threads)
        distances *= weights.astype(np.float32)
        return Links(
            offsets,
            distances.reshape(-1),
            np.empty(0, np.uint32),
            np.empty((0, 0), np.uint32),
            np.empty((0, 0), np.float32),
        )
    near, near_distances = nearest(space, candidates, sample, listed, threads)
    near_distances *= weights.astype(np.float32)[:, None]
    offsets = offsets_of(np.bincount(near.reshape(-1), minlength=len(candidates)))
    links = Links(
        offsets, np.empty(near.size, np.float32), np.empty(near.size, np.uint32), near, near_distances
    )
    _list_by_candidate(links, offsets.copy())
    return links


def _add_long_distances(
    links: Links, weights: Array, copied: Array, shares: Array, distances: Array
) -> tuple[Links, Array]:
    """Add estimates of the long distances, which the clients' short lists leave out.

    A report needs them, because the first picks are far from most clients. A client is charged at most the
    longest distance on its list. The excess is estimated on extra clients, which are copies of those at
    `copied`. `shares` are their weights, and `distances` their distances to every candidate.
    """
    reach = links.near_distances[:, 0]
    candidates, few = distances.shape
    plain_reach = (reach[copied] / weights[copied]).astype(np.float32)
    beyond = np.maximum(distances - plain_reach, 0) * (shares * len(reach) / few).astype(np.float32)
    ends = np.repeat(links.offsets[1:], few)
    extended = links._replace(
        offsets=links.offsets + few * np.arange(candidates + 1),
        distances=np.insert(links.distances, ends, beyond.reshape(-1)),
        clients=np.insert(links.clients, ends, np.tile(len(reach) + np.arange(few), candidates)),
    )
    excess = shares * (weights - reach).sum() / few
    return extended, np.append(reach, excess.astype(np.float32))


@loop
def _list_by_candidate(links: Links, ends: Array) -> None:
    for client in range(len(links.near)):
        for i in range(links.near.shape[1]):
            at = ends[links.near[client, i]]
            links.clients[at] = client
            links.distances[at] = links.near_distances[client, i]
            ends[links.near[client, i]] += 1
