"""The paper's hard instances, on which the variants differ: each one's value over the known optimum.

python benchmarks/hard.py
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import streamcore

SEEDS = 3


class Instance(NamedTuple):
    sets: list[frozenset[int]]
    optimum: int


def run(start: int, count: int) -> frozenset[int]:
    return frozenset(range(start, start + count))


def theorem_3_1(k: int, copies: int) -> Instance:
    """Copies of the slices of one large set crowd the other sets of the optimum out of every core-set."""
    others = [run(k * k + i * (k - 1), k - 1) for i in range(k - 1)]
    return Instance(
        [run(0, k * k), *others, *[run(i * k, k) for i in range(k)] * copies], k * k + (k - 1) ** 2
    )


def theorem_3_3(k: int, size: int, count: int) -> Instance:
    """A partition of the universe, which no block can tell from the random sets around it."""
    random = np.random.default_rng(0)
    planted = random.permutation(k * size).reshape(k, size)
    sets = [*planted, *(random.permutation(k * size)[:size] for _ in range(count - k))]
    return Instance([frozenset(sets[i].tolist()) for i in random.permutation(count)], k * size)


def theorem_4_8(k: int, kept: int, blocks: int) -> Instance:
    """The optimum is a grid's rows and one more set. Its columns always look slightly better. ε is 1/k."""
    alpha = math.sqrt(0.5)
    height, width, cell = k - 1, math.ceil(alpha * (k - 1) / (1 - alpha)), math.ceil(alpha * k)
    grid = np.arange(height * width * cell).reshape(height, width, cell)
    shares = [max(1, (width - height - j) * cell + 1) for j in range(width)]
    extra = run(grid.size, max(sum(shares), (k + 1) * width * math.ceil((1 - alpha) * k)))
    columns = [
        frozenset(grid[:, j].ravel().tolist()) | run(grid.size + sum(shares[:j]), shares[j])
        for j in range(width)
    ]
    fillers = [run(grid.size + len(extra) + i, 1) for i in range(kept)]
    # Enough that every block is likely to get each one; the proof takes more.
    copies = math.ceil(blocks * math.log(10 * blocks * (width + kept)))
    rows = [frozenset(row.ravel().tolist()) for row in grid]
    return Instance([extra, *rows, *(columns + fillers) * copies], grid.size + len(extra))


def theorem_5_1(k: int, count: int) -> Instance:
    """Every useful item comes first."""
    return Instance([run(i, 1) for i in range(k)] + [frozenset()] * (count - k), k)


def theorem_5_3(k: int, kept: int) -> Instance:
    """Singletons, a few of them repeated so often that they fill the core-sets."""
    repeated = math.isqrt(kept * k)
    elements = np.repeat(np.arange(k), [1] * (k - repeated) + [k // kept] * repeated)
    return Instance(
        [run(element, 1) for element in np.random.default_rng(0).permutation(elements).tolist()], k
    )


LARGE = {
    "greedy": {"finish": "greedy"},
    "threshold": {"finish": "greedy", "compress": "threshold"},
    "polish": {},
    "pseudo-greedy": {"finish": "pseudo-greedy"},
    "pseudo-greedy, C=2": {"finish": "pseudo-greedy", "multiplicity": 2},
}
SMALL = {"greedy": {}, "sample": {"compress": "sample"}}
IN_ORDER = {f"{name}, in order": options | {"shuffle": False} for name, options in SMALL.items()}


def cases() -> Iterator[tuple[str, Instance, dict[str, Any], dict[str, dict[str, Any]]]]:
    for k in (6, 12, 24):
        yield f"3.1, k={k}, limit {0.5 + 1 / k:.3f}", theorem_3_1(k, 3000), {"k": k}, LARGE
    for size in (20, 80, 320, 1280):
        title = f"3.3, k=10, sets of {size}, limit {1 - 0.9**10:.3f} as they grow"
        yield title, theorem_3_3(10, size, 20_000), {"k": 10, "block_size": 400, "memory": "8GB"}, LARGE
    for k in (5, 10, 20):
        kept = math.ceil(3.83 * k)
        instance = theorem_4_8(k, kept, 2 * k)
        options = {"k": k, "coreset_size": kept, "block_size": math.ceil(len(instance.sets) / (2 * k))}
        yield f"4.8, k={k}, limit {2 - math.sqrt(2):.3f} as k grows", instance, options, LARGE
    for k in (16, 64, 256):
        options = {"k": k, "coreset_size": 4, "block_size": k}
        yield (
            f"5.1, k={k}, k′=4, limit {4 / k:.3f} in order",
            theorem_5_1(k, k * k),
            options,
            IN_ORDER | SMALL,
        )
    for k in (100, 400, 1600):
        instance = theorem_5_3(k, 4)
        options = {"k": k, "coreset_size": 4, "block_size": len(instance.sets) // (k // 4)}
        yield f"5.3, k={k}, k′=4, √(k′/k) = {math.sqrt(4 / k):.3f}", instance, options, SMALL


if __name__ == "__main__":
    print(f"Means of {SEEDS} seeds, with --shuffle unless in order.")
    for title, (sets, optimum), shared, variants in cases():
        figures = []
        for name, options in variants.items():
            given = {"shuffle": True} | shared | options
            values = [streamcore.select(sets, seed=seed, **given).value for seed in range(SEEDS)]
            figures.append(f"{name} {np.mean(values) / optimum:.3f}")
        print(f"Theorem {title}\n    {'; '.join(figures)}", flush=True)
