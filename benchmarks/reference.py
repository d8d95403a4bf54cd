"""Offline greedy and each objective's value, computed without the engine."""

import heapq
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def lazy_greedy(
    items: Iterable[int], k: int, gain: Callable[[int], float], add: Callable[[int], object]
) -> list[int]:
    heap, picks = sorted((-gain(item), item) for item in items), []
    while heap and len(picks) < k:
        item = heapq.heappop(heap)[1]
        entry = (-gain(item), item)
        if heap and entry > heap[0]:
            heapq.heappush(heap, entry)
        else:
            add(item)
            picks.append(item)
    return picks


def coverage(sets: Mapping[int, set[int]], ids: Iterable[int]) -> int:
    return len(set().union(*(sets[i] for i in ids)))


def greedy_coverage(sets: Mapping[int, set[int]], k: int, start: Sequence[int] = ()) -> list[int]:
    covered = set().union(*(sets[i] for i in start))
    return lazy_greedy(sets, k, lambda i: len(sets[i] - covered), lambda i: covered.update(sets[i]))


def greedy_per_cost(sets: Mapping[int, set[int]], costs: Sequence[float], budget: float) -> list[int]:
    covered: set[int] = set()
    picks = []
    while affordable := [i for i in sets if costs[i] <= budget]:
        picks.append(max(affordable, key=lambda i: len(sets[i] - covered) / costs[i]))
        covered |= sets[picks[-1]]
        budget -= costs[picks[-1]]
    return picks


def cut(graph: Mapping[int, set[int]], ids: Sequence[int]) -> int:
    return sum(len(graph[node].difference(ids)) for node in ids)


def greedy_cut(graph: Mapping[int, set[int]], k: int) -> list[int]:
    picks: set[int] = set()
    return lazy_greedy(graph, k, lambda i: len(graph[i]) - 1 - 2 * len(graph[i] & picks), picks.add)


def features(rows: Array, ids: Sequence[int]) -> float:
    return float(np.sqrt(rows[ids].sum(axis=0, dtype=float)).sum())


def greedy_features(rows: Array, k: int) -> list[int]:
    totals = np.zeros(rows.shape[1])
    return lazy_greedy(
        range(len(rows)),
        k,
        lambda i: round((np.sqrt(totals + rows[i]) - np.sqrt(totals)).sum(), 10),
        lambda i: np.add(totals, rows[i], out=totals),
    )


def distances(left: Array, right: Array) -> Array:
    matrix = -2 * left @ right.T
    matrix += np.einsum("ij,ij->i", left, left)[:, None]
    matrix += np.einsum("ij,ij->i", right, right)
    return np.maximum(matrix, 0, out=matrix)


def loss(rows: Array, centres: Array) -> float:
    parts = np.array_split(rows, 1 + len(rows) // 5000)
    return float(np.concatenate([distances(part, centres).min(axis=1) for part in parts]).mean(dtype=float))


def greedy_exemplars(rows: Array, k: int) -> list[int]:
    matrix = distances(rows, rows)
    nearest = np.full(len(rows), matrix.max())
    return lazy_greedy(
        range(len(rows)),
        k,
        lambda i: np.maximum(nearest - matrix[i], 0).sum(dtype=float),
        lambda i: np.minimum(nearest, matrix[i], out=nearest),
    )


def bandwidth(rows: Array) -> float:
    return float(2 * rows[:1024].var(axis=0, dtype=float, ddof=1).sum())


def logdet(rows: Array, ids: Sequence[int]) -> float:
    picks = rows[ids].astype(float)
    return float(np.linalg.slogdet(np.eye(len(ids)) + np.exp(-distances(picks, picks) / bandwidth(rows)))[1])


def greedy_logdet(rows: Array, k: int) -> list[int]:
    factor, residuals, picks = np.zeros((len(rows), k)), np.full(len(rows), 2.0), []
    for step in range(k):
        picks.append(int(residuals.argmax()))
        similarities = np.exp(-distances(rows, rows[picks[-1:]])[:, 0] / bandwidth(rows))
        factor[:, step] = (similarities - factor @ factor[picks[-1]]) / np.sqrt(residuals[picks[-1]])
        residuals -= factor[:, step] ** 2
        residuals[picks] = 0
    return picks
