"""Core-sets, and the first two of the three steps that every runtime calls: `compress` and `merge`."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamcore.algorithms.greedy import greedy_solutions
from streamcore.algorithms.problem import Problem
from streamcore.algorithms.sample import Basis, Sample, block_sample_size, stream_sample_size, witnesses
from streamcore.algorithms.small_core_set import small_core_set
from streamcore.algorithms.threshold import threshold_greedy
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.plan import Plan
from streamcore.results.measures import Measures


class Kept(NamedTuple):
    """What is left of one block, or of one level's core-sets."""

    items: Batch
    solutions: tuple[Array, ...] = ()
    """Its own picks, as positions in the order picked. A budget gives two such lists."""
    stands_for: Array | None = None
    """With a sampled objective: how many of the stream's items each one represents."""


class Tally(NamedTuple):
    """How a core-set came about, which decides what its answer may claim."""

    items: int = 0
    blocks: int = 0
    largest: int = 0
    """The items of the largest block."""
    kept: int = 0
    """The sum of min(k′, size) over the blocks."""
    levels: int = 1
    foreign: bool = False
    """Whether it joins streams whose split we do not know."""

    def __add__(self, other: Any) -> "Tally":
        return Tally(
            self.items + other.items,
            self.blocks + other.blocks,
            max(self.largest, other.largest),
            self.kept + other.kept,
            max(self.levels, other.levels),
            self.foreign or other.foreign,
        )


@dataclass(frozen=True, eq=False)
class CoreSet:
    parts: tuple[Kept, ...] = ()
    tally: Tally = Tally()  # noqa: RUF009 - a tuple
    sample: Sample | None = None
    witnesses: Batch | None = None

    def __len__(self) -> int:
        return sum(len(part.items) for part in self.parts)

    def pool(self) -> tuple[Batch, Array]:
        """The items in tie order, each once, and where in them each of the parts' items stands."""
        joined = Batch.concat([part.items for part in self.parts])
        pool = joined.in_tie_order()
        by_key = np.argsort(pool.keys)
        return pool, by_key[np.searchsorted(pool.keys[by_key], joined.keys)]

    def shifted(self, by: int) -> "CoreSet":
        """The same core-set, numbered as if `by` records had come before its stream."""
        return replace(self, parts=tuple(part._replace(items=part.items.shifted(by)) for part in self.parts))


def compress(block: Batch, plan: Plan, seen: int = 0) -> CoreSet:
    """A block's core-set. If the stream is known to hold at least `seen` items, less sample is kept."""
    if not len(block):
        return CoreSet()
    block = block.in_tie_order()
    sample = Sample.of(block, plan) if plan.sampled else None
    basis = sample.basis(block_sample_size(plan)) if sample else Basis()
    size = plan.options.k if plan.constrained or plan.options.compress == "sample" else plan.keep
    kept = _keep(Problem(block, plan, basis, size, plan.share), plan.options.compress, len(block))
    sample = sample and sample.thinned(stream_sample_size(plan), max(seen, len(block)))
    return _core_set(kept, block, sample, plan)


def uncompressed(block: Batch, plan: Plan) -> CoreSet:
    """For a stream that is all one block, which `finish` can then solve on directly."""
    if not len(block):
        return CoreSet()
    block = block.in_tie_order()
    if not plan.sampled:
        return _core_set(Kept(block), block, None, plan)
    return _core_set(Kept(block, (), np.ones(len(block))), block, Sample.of(block, plan), plan)


def merge(core_sets: list[CoreSet], plan: Plan) -> CoreSet:
    """Their union. Nothing is dropped but sample, so neither order nor grouping changes the answer."""
    samples = [core_set.sample for core_set in core_sets if core_set.sample]
    # Witnesses of only some of the streams would be no random sample of them all.
    seen = [core_set.witnesses for core_set in core_sets if core_set.tally.items]
    return CoreSet(
        tuple(part for core_set in core_sets for part in core_set.parts),
        sum((core_set.tally for core_set in core_sets), Tally()),
        Sample.merge(samples, stream_sample_size(plan)) if samples else None,
        witnesses([*filter(None, seen)], plan) if seen and all(seen) else None,
    )


def promote(core_set: CoreSet, plan: Plan, level: int) -> CoreSet:
    """Compress merged core-sets as a block would be, into one core-set of `level`, counted from 1."""
    tally = core_set.tally._replace(levels=max(level, core_set.tally.levels))
    if not len(core_set):
        return replace(core_set, tally=tally)
    pool, places = core_set.pool()
    basis, count = Basis(), 0
    if plan.sampled:
        # The picks stand in for the items that they represent: each is drawn as often as it deserves.
        running = np.cumsum(np.bincount(places, np.concatenate([part.stands_for for part in core_set.parts])))
        count, draws = running[-1], block_sample_size(plan)
        steps = random_for(pool, plan).permutation(draws) + 0.5
        drawn = np.minimum(np.searchsorted(running, steps * count / draws), len(pool) - 1)
        whole = Sample.of(pool, plan)
        basis = Basis(whole.pieces[0].take(drawn).rows, whole.extents)
    size = plan.options.k if plan.constrained else max(plan.keep, plan.picks)
    method = "threshold" if plan.options.compress == "threshold" else "greedy"
    kept = _keep(Problem(pool, plan, basis, size, plan.share), method, count)
    return replace(core_set, parts=(kept,), tally=tally)


def random_for(items: Batch, plan: Plan) -> np.random.Generator:
    """Seeded by the items, so that it does not matter which worker or which attempt draws from it."""
    return np.random.default_rng([plan.options.seed, int(items.keys.view(np.uint64).sum()), len(items)])


def _keep(problem: Problem, method: str, stands_for: float) -> Kept:
    if method == "threshold":
        solutions = [threshold_greedy(problem)]
    elif method == "sample":
        solutions = [small_core_set(problem, random_for(problem.items, problem.plan))]
    else:
        solutions = [solution.picks for solution in greedy_solutions(problem)]
    rows = np.unique(np.concatenate(solutions))
    shares = Measures.of(problem, solutions[0]).shares if problem.plan.sampled else None
    weights = np.full(len(rows), stands_for / max(1, len(rows))) if problem.plan.sampled else None
    if shares is not None:
        weights = np.bincount(solutions[0], shares, len(problem.items))[rows] * stands_for
    return Kept(problem.items[rows], tuple(np.searchsorted(rows, picks) for picks in solutions), weights)


def _core_set(kept: Kept, block: Batch, sample: Sample | None, plan: Plan) -> CoreSet:
    tally = Tally(len(block), 1, len(block), min(plan.keep, len(block)))
    return CoreSet((kept,), tally, sample, witnesses([block], plan) if plan.witnessed else None)
