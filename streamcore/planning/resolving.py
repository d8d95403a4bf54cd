"""Checking the options against their objectives, and filling in what they leave open."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from streamcore.errors import InputError, phrase
from streamcore.objectives.abilities import EstimatedOnSample
from streamcore.objectives.base import Objective
from streamcore.objectives.choice import qualify
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.options import Options


def share_of(items: int, percent: float) -> int:
    return max(1, round(items * Fraction(str(percent)) / 100))


def check_options(options: Options, objectives: Sequence[Objective]) -> None:
    if options.scale != "none" and not any(
        isinstance(objective, VectorObjective) for objective in objectives
    ):
        raise InputError(
            phrase("{scale} applies only to objectives that measure distances between vectors"),
            "Leave it out.",
        )
    if options.finish == "pseudo-greedy" and not all(objective.monotone for objective in objectives):
        raise InputError(
            phrase("{finish:pseudo-greedy} needs a monotone objective, whose value never falls"),
            phrase("Pass {finish:polish} or {finish:greedy}."),
        )
    sampled = [objective.name for objective in objectives if isinstance(objective, EstimatedOnSample)]
    if options.weight_column is not None and not sampled:
        raise InputError(
            phrase(
                "{weight_column} is for picks that stand for other records, and {} has none",
                objectives[0].name,
            ),
            phrase("For texts pass {embed:True}. To favour some records as picks, pass {score_column}."),
        )
    can_cut_short = (options.k or options.percent) and not options.mix and not options.score_column
    if options.until and sampled and not can_cut_short:
        raise InputError(
            phrase("with {}, {until} can only cut a list of k picks short", sampled[0]),
            phrase("Pass {k} as an upper limit, and leave out {mix} and {score_column}."),
        )
    if options.percent is not None and options.n is None:
        raise InputError(
            phrase("{k:{:g}%} needs the number of items, which is not known", options.percent),
            phrase("Pass {n}."),
        )


def resolve_options(options: Options, objectives: Sequence[Objective]) -> Options:
    chosen = [
        term._replace(objective=term.objective or objective.name)
        for term, objective in zip(options.terms, objectives, strict=True)
    ]
    params = {
        qualify(term, name) if options.mix else name: value
        for term, objective in zip(chosen, objectives, strict=True)
        for name, value in objective.params.items()
    }
    k = options.k
    if options.percent is not None and options.n is not None:
        k = share_of(options.n, options.percent)
    if options.compress == "sample" and not (k and options.coreset_size and options.coreset_size < k):
        raise InputError(
            phrase("{compress:sample} makes core-sets smaller than k"),
            phrase("Pass a {coreset_size} below k."),
        )
    objective = None if options.mix else chosen[0].objective
    return replace(options, k=k, percent=None, params=params, objective=objective)
