"""The few lines that tell a user what was done, and how good the answer is."""

import math
from collections.abc import Iterator
from typing import Any

from streamcore.connectors.formats.base import Layout
from streamcore.errors import phrase
from streamcore.plan import Plan
from streamcore.results.guarantee import RANDOM_ORDER
from streamcore.results.result import Result


def summary(result: Result, layout: Layout | None, plan: Plan, can_certify: bool) -> Iterator[str]:
    """A line gives a result, or tells the user what they can do. How the work went is left to `--json`."""
    for notice in result.notices:
        yield phrase("notice: {}", notice)
    yield _describe_picks(result, layout)
    if result.model:
        yield f"model: {result.model} (to use another, pass --model)"
    elif plan.blank.shape == ("text",):
        logs = " For a log, pass --format log." if layout and layout.format == "text" else ""
        yield f"the texts were compared by their words. To compare them by meaning, pass --embed.{logs}"
    yield f"{objective_text(result.objective)}: {', '.join(_describe_figures(result, plan))}"
    if proof := _describe_proof(result, plan, can_certify):
        yield proof


def _describe_picks(result: Result, layout: Layout | None) -> str:
    line = f"picked {len(result.ids):,} of {result.items:,} items"
    if result.partial:
        line += " so far (a partial answer)"
    if result.skipped:
        line += f", skipped {result.skipped:,}"
    if layout:
        line += f": {layout.description}"
    return line


def _describe_figures(result: Result, plan: Plan) -> Iterator[str]:
    if result.radius is None:
        yield f"value {_number(result.value)}{_explain_value(result, plan)}"
    elif result.estimated:
        bound = _number(result.radius_bound)
        yield f"radius {_number(result.radius)} or more (no item is farther than {bound} from a pick)"
    else:
        yield f"radius {_number(result.radius)} (no item is farther than that from a pick)"
    if result.loss is not None:
        estimated = ", estimated on a sample" if result.estimated else ""
        yield f"loss {_number(result.loss)} (the mean squared distance to the nearest pick{estimated})"
    elif result.estimated and result.radius is None:
        yield "estimated on a sample"
    if result.cost is not None:
        yield f"cost {_number(result.cost)}"
    if result.reached is not None:
        yield f"{_percent(result.reached)} of the value of all items"


def _explain_value(result: Result, plan: Plan) -> str:
    """Where there is a loss, that is the figure to go by."""
    options = plan.options
    meaning = plan.objectives[0].meaning
    if result.loss is not None or options.mix or options.score_column is not None or not meaning:
        return ""
    return f" ({meaning})" if plan.initial is None else f" ({meaning}, beyond the initial items)"


def loss_certificate(loss: float, bound: float, picks: int | None) -> str:
    """`picks` is None where a budget or quotas limit them."""
    rivals = "records within the same limits have"
    if picks is not None:
        rivals = "single record has" if picks == 1 else f"{picks:,} records have"
    if bound >= loss:
        return f"certified: no {rivals} a lower loss"
    gap = math.ceil(1000 * (1 - bound / loss)) / 10
    return f"certified: no {rivals} a loss more than {gap:g}% lower"


def value_certificate(value: float, bound: float) -> str:
    if value >= bound:
        return "certified: no other choice of as many items has a higher value"
    share = _percent(value / bound)
    return f"certified: the value is at least {share} of the best possible, which is at most {_number(bound)}"


def _describe_proof(result: Result, plan: Plan, can_certify: bool) -> str | None:
    """What is proven about the picks, or else how to get a proof. None if there is neither."""
    if result.loss is not None and result.loss_bound is not None:
        return loss_certificate(result.loss, result.loss_bound, None if plan.constrained else result.k)
    if result.upper_bound is not None:
        return value_certificate(result.value, result.upper_bound)
    factor = result.guarantee["factor"]
    if result.radius is not None:
        return f"guarantee: the radius is at most {factor:g} times the smallest possible" if factor else None
    if result.certified:
        return "certified: these figures were measured on every item"
    # Where there is a loss, the value holds a large constant, and a share of it would say next to nothing.
    if factor == 1:
        return None  # Nothing was left to chance, as when a log is counted.
    if not factor or result.loss is not None:
        return "to prove how close this is to the best possible, pass --certify." if can_certify else None
    line = f"guarantee: at worst {_percent(factor)} of the best possible value"
    if result.guarantee["assumes"] == RANDOM_ORDER:
        line += ", on average over random orders of the input"
    elif result.blocks > 1 or not plan.monotone:  # The blocks are random, or greedy itself is.
        line += ", on average over seeds"
    if can_certify:
        line += ". To prove how close it really is, pass --certify."
    return line


def objective_text(objective: dict[str, Any]) -> str:
    params = objective["params"]
    if objective["name"] == "mix":
        return " + ".join(
            f"{part['weight']:g} × {objective_text(part)} on {part['column']}" for part in params["parts"]
        )
    shown = [f"{name}={_number(value)}" for name, value in params.items() if not isinstance(value, list)]
    if "spread" in params:
        shown.append("scaled")
    return str(objective["name"]) + (f" ({', '.join(shown)})" if shown else "")


def _number(value: Any) -> str:
    if isinstance(value, bool | str):
        return str(value).lower() if isinstance(value, bool) else value
    return f"{value:,}" if isinstance(value, int) else f"{value:,.7g}"


def _percent(share: float) -> str:
    """Rounded down, so that it claims no more than is true."""
    return f"{math.floor(1000 * share + 1e-6) / 10:g}%"
