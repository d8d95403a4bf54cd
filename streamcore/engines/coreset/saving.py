"""What a run saves: its core-set, with its own answer, at a size that repeated merges do not raise."""

from dataclasses import replace

from streamcore.algorithms.sample import stream_sample_size
from streamcore.engines.core_sets import CoreSet
from streamcore.engines.coreset import pools
from streamcore.engines.coreset.steps import promote
from streamcore.plan import Plan

_KEPT_PER_PICK = 8


def shrink(core_set: CoreSet, plan: Plan) -> CoreSet:
    """The best few items for each pick, as if the limits were that many times as generous."""
    if core_set.sample:
        size = stream_sample_size(plan)
        piece = core_set.sample.smallest(size)
        limit = int(piece.hashes[-1]) if len(piece.hashes) == size else core_set.sample.limit
        core_set = replace(core_set, sample=replace(core_set.sample, pieces=(piece,), limit=limit))
    # Each compression would loosen the bound on a radius, so that is put off until the memory asks for it.
    if plan.by_radius or len(core_set) <= _KEPT_PER_PICK * plan.keep:
        return core_set
    options = plan.options
    limits = {name: getattr(options, name) for name in ("k", "budget", "per_group", "coreset_size")}
    options = replace(options, **{name: _KEPT_PER_PICK * limit for name, limit in limits.items() if limit})
    generous = replace(plan, options=options, picks=_KEPT_PER_PICK * plan.picks)
    if plan.by_neighbours:
        smaller = replace(core_set, parts=(pools.compress_level(core_set, generous),))
    else:
        smaller = promote(core_set, generous, 1)
    # Those solutions break the true limits.
    return replace(smaller, parts=tuple(part._replace(solutions=()) for part in smaller.parts))
