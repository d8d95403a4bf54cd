"""Each objective, greedy and the optimum in plain Python, and small seeded instances to try them on."""

import itertools
import math
from collections import Counter
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from streamcore.items.batch import Batch
from streamcore.pipelines.job import Job


class Instance(NamedTuple):
    items: list
    options: dict
    value: Callable[[list[int]], float]
    """Of a list of positions."""


def random_sets(random, count, universe=30):
    return [set(random.integers(universe, size=random.integers(1, 8)).tolist()) for _ in range(count)]


def coverage(random, count):
    sets = random_sets(random, count)
    return Instance(sets, {}, lambda picks: len(set().union(*(sets[i] for i in picks))))


def weighted_coverage(random, count):
    sets, weights = random_sets(random, count), dict(enumerate(random.random(25).tolist()))

    def value(picks):
        return sum(weights.get(element, 1) for element in set().union(*(sets[i] for i in picks)))

    return Instance(sets, {"params": {"weights": weights}}, value)


def probabilistic_coverage(random, count):
    rows = random.random((count, 9)) * (random.random((count, 9)) < 0.4)
    weights = dict(enumerate(random.random(9).tolist()))

    def value(picks):
        return sum(w * (1 - math.prod(1 - rows[i, e] for i in picks)) for e, w in weights.items())

    return Instance(list(rows), {"params": {"probabilistic": True, "weights": weights}}, value)


def features(concave, params):
    def make(random, count):
        rows = 3 * random.random((count, 9)) * (random.random((count, 9)) < 0.5)
        options = {"objective": "features", "params": params}
        return Instance(list(rows), options, lambda picks: sum(map(concave, rows[list(picks)].sum(axis=0))))

    return make


def word_counts(random, count):
    texts = [" ".join(random.choice(list("abcdefghij"), random.integers(1, 9))) for _ in range(count)]

    def value(picks):
        return sum(map(math.sqrt, Counter(word for i in picks for word in texts[i].split()).values()))

    return Instance(texts, {"objective": "features"}, value)


def exemplars(metric):
    def make(random, count):
        rows = random.normal(size=(count, 4)) + 1
        points = rows / np.linalg.norm(rows, axis=1, keepdims=True) if metric == "cosine" else rows
        bound = 4 if metric == "cosine" else (np.ptp(rows, axis=0) ** 2).sum()
        distances = ((points[:, None] - points) ** 2).sum(axis=2)

        def value(picks):
            return bound - distances[list(picks)].min(axis=0, initial=bound).mean()

        return Instance(list(rows), {"params": {"metric": metric}}, value)

    return make


def logdet(random, count):
    rows = random.normal(size=(count, 3))
    kernel = np.eye(count) + np.exp(-((rows[:, None] - rows) ** 2).sum(axis=2) / 5)

    def value(picks):
        return np.linalg.slogdet(kernel[np.ix_(picks, picks)])[1] if len(picks) else 0

    return Instance(list(rows), {"objective": "logdet", "params": {"bandwidth": 5}}, value)


def cut(random, count):
    weights = random.random((count, count)) * (random.random((count, count)) < 0.5)

    def value(picks):
        return sum(weights[u, v] for u in picks for v in range(count) if v not in picks)

    return Instance(list(weights), {"objective": "cut"}, value)


def events(random, count):
    """Each kind is there twice, so that none is preferred. No method is ever taken for a name."""
    kinds = list(itertools.product(["GET", "PUT", "POST", "HEAD"], repeat=4))
    lines = [kinds[n // 2] for n in random.permutation(count)]

    def value(picks):
        return len({lines[i] for i in picks})

    return Instance([f"{n} {' '.join(line)}" for n, line in enumerate(lines)], {"objective": "events"}, value)


def saturated_coverage(random, count):
    sets, weights = random_sets(random, count, 12), dict(enumerate(random.random(12).tolist()))

    def value(picks):
        return sum(
            weights[e] * min(2, held) for e, held in Counter(e for i in picks for e in sets[i]).items()
        )

    return Instance(sets, {"params": {"cap": 2, "weights": weights}}, value)


def coverage_of_examples(random, count):
    sets, like = random_sets(random, count), random_sets(random, 8)

    def value(picks):
        return sum(len(example & set().union(*(sets[i] for i in picks))) for example in like)

    return Instance(sets, {"objective": "coverage", "like": like}, value)


def weighted_features(random, count):
    rows, weights = 3 * random.random((count, 9)), random.random(9)
    options = {"objective": "features", "params": {"concave": "sigmoid", "weights": dict(enumerate(weights))}}
    return Instance(
        list(rows), options, lambda picks: weights @ (1 - 1 / (1 + rows[list(picks)].sum(axis=0)))
    )


def facility(random, count):
    rows = random.random((count, 9)) * (random.random((count, 9)) < 0.6)
    return Instance(
        list(rows), {"objective": "facility"}, lambda picks: rows[list(picks)].max(axis=0, initial=0).sum()
    )


def shared_among_examples(items, similarities):
    """Each item counts for its six most similar examples, and equal items count once."""
    ranks = np.argsort(np.argsort(-similarities, axis=1, kind="stable"), axis=1)

    def value(picks):
        distinct = list({frozenset(items[i]): i for i in picks}.values())
        return np.log1p(10 * (similarities * (ranks < 6))[distinct].sum(axis=0)).sum()

    return value


def likeness(random, count):
    rows, like = random.normal(size=(count, 3)), random.normal(size=(8, 3))
    bandwidth = np.median(np.sort(((like[:, None] - like) ** 2).sum(axis=2))[:, 1])
    similarities = (1 + ((rows[:, None] - like) ** 2).sum(axis=2) / bandwidth) ** -3
    options = {"like": like, "params": {"apart": 0}}
    return Instance(list(rows), options, shared_among_examples(rows, similarities))


def overlap(random, count):
    sets, like = random_sets(random, count), random_sets(random, 5)

    def weight(elements):
        return sum(1 + math.log(6 / (1 + sum(e in example for example in like))) for e in elements)

    similarities = np.array([[weight(s & q) ** 2 / weight(s) / weight(q) for q in like] for s in sets])
    return Instance(sets, {"like": like, "params": {"apart": 0}}, shared_among_examples(sets, similarities))


def spread(random, count):
    """The value is the sum of the picks' distances to those before them, so it depends on their order."""
    rows = random.normal(size=(count, 3))
    distances = np.linalg.norm(rows[:, None] - rows, axis=2)

    def value(picks):
        first = 2 * distances[0].max()
        return sum(distances[pick, list(picks[:i])].min(initial=first) for i, pick in enumerate(picks))

    return Instance(list(rows), {"objective": "spread"}, value)


# By objective. A test fails if a registered objective has no instances here.
INSTANCES = {
    "coverage": coverage,
    "coverage weighted": weighted_coverage,
    "coverage probabilistic": probabilistic_coverage,
    "features sqrt": features(math.sqrt, {}),
    "features log1p": features(math.log1p, {"concave": "log1p"}),
    "features cap": features(lambda total: min(total, 4), {"cap": 4}),
    "features words": word_counts,
    "exemplars euclidean": exemplars("euclidean"),
    "exemplars cosine": exemplars("cosine"),
    "logdet": logdet,
    "cut": cut,
    "events": events,
    "coverage saturated": saturated_coverage,
    "coverage of examples": coverage_of_examples,
    "features weighted": weighted_features,
    "facility": facility,
    "likeness": likeness,
    "overlap": overlap,
    "spread": spread,
}
# Those whose value is a function of the set of picks. spread is judged by its radius, in tests of its own.
SET_FUNCTIONS = [name for name in INSTANCES if name != "spread"]


def instance(name, count, seed=0):
    return INSTANCES[name](np.random.default_rng(seed), count)


def greedy(value, count, k, start=()):
    """It stops where a gain would be negative. Ties go to the earlier item."""
    picks = list(start)
    while len(picks) < min(count, k + len(start)):
        best = max((i for i in range(count) if i not in picks), key=lambda i: round(value([*picks, i]), 10))
        if value([*picks, best]) < value(picks) - 1e-10:
            break
        picks.append(best)
    return picks[len(start) :]


def optimum(value, count, k, allowed=lambda picks: True):
    subsets = (list(picks) for size in range(k + 1) for picks in combinations(range(count), size))
    return max(value(picks) for picks in subsets if allowed(picks))


def block_and_plan(items, **given):
    """For tests of the engine's own steps."""
    job = Job.of(**given)
    block = Batch.concat(list(job.converter().convert(items, 0)))
    return block, job.with_reference_items(job.converter()).plan(block)
