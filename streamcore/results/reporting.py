"""Picks and their measures, made into a result."""

import math

from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Column
from streamcore.plan import Plan
from streamcore.results.guarantee import Provenance, guarantee
from streamcore.results.measures import Measures
from streamcore.results.notices import notices
from streamcore.results.result import Result


def result_of(
    picks: Batch,
    measures: Measures,
    provenance: Provenance,
    plan: Plan,
    examples: tuple[Column, ...],
    estimated: bool,
    exact: bool,
    peak_items: int,
) -> Result:
    """`picks` need no data or records. `examples` are some of the stream's items, a column for each term.

    `exact` says that greedy chose the picks with every gain known exactly, as the theorems assume.
    """
    options = plan.options
    if options.budget is not None and provenance.items and not len(picks):
        problem = phrase(
            "{budget:{:g}} buys nothing, because no item that it can pay for adds any value", options.budget
        )
        raise InputError(problem, "Raise it.")
    result = Result(
        ids=picks.labels(),
        **measures.for_result(plan, provenance.items),
        estimated=estimated,
        objective=plan.describe(),
        model=options.model and str(options.model),
        k=options.k,
        items=provenance.items,
        blocks=provenance.blocks,
        levels=provenance.levels,
        peak_items=peak_items,
        guarantee=guarantee(provenance, plan, exact and not estimated),
        cost=None if picks.cost is None else float(f"{math.fsum(picks.cost):.15g}"),
    )
    result.notices.extend(notices(result, plan, picks, examples))
    return result
