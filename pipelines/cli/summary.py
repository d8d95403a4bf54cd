"""The few lines that tell a user what was done, and how good the answer is."""

import math
from collections.abc import Iterator
from typing import Any

from streamcore.connectors.formats.base import Layout
from streamcore.errors import phrase
from streamcore.results.result import Result


def summary(result: Result, layout: Layout | None, shape: tuple[str, ...]) -> Iterator[str]:
    for notice in result.notices:
        yield phrase("notice: {}", notice)
    skipped = f", skipped {result.skipped:,}" if result.skipped else ""
    so_far = " so far (a partial answer)" if result.partial else ""
    read = f": {layout.description}" if layout else ""
    yield f"picked {len(result.ids):,} of {result.items:,} items{so_far}{skipped}{read}"
    if result.model:
        yield f"model: {result.model}"
    elif shape == ("text",):
        logs = " For a log, pass --format log." if layout and layout.format == "text" else ""
        yield f"the texts were compared by their words. To compare them by meaning, pass --embed.{logs}"
    figures = [f"value {_number(result.value)}"] * (result.radius is None)
    figures += [
        f"{name} {_number(figure)}"
        for name in ("radius", "loss", "cost")
        if (figure := getattr(result, name)) is not None
    ]
    estimated = " (estimated on a sample)" if result.estimated else ""
    if result.estimated and result.radius is not None:
        estimated = f" among the items kept, and at most {_number(result.radius_bound)} among all items"
    if result.reached is not None:
        figures.append(f"{math.floor(1000 * result.reached + 1e-6) / 10:g}% of the value of all items")
    yield f"{objective_text(result.objective)}: {', '.join(figures)}{estimated}"
    held = f"at most {_counted(result.peak_items, 'item')} held at once"
    levels = f" and {result.levels} levels" * (result.levels > 1)
    yield f"worked in {_counted(result.blocks, 'block')}{levels}, with {held}"
    factor, assumes = result.guarantee["factor"], result.guarantee["assumes"]
    if result.upper_bound is not None:
        share = math.floor(1000 * result.value / result.upper_bound) / 10 if result.upper_bound else 100
        bound = _number(result.upper_bound)
        yield f"certified: the value is at least {share:g}% of the best possible, which is at most {bound}"
    elif result.radius is not None and factor is not None:
        yield f"guarantee: the radius is at most {factor:g} times the smallest possible, in any input order"
    elif result.certified and result.radius is None:
        yield "measured on every item. No upper bound is given, as that would compare all pairs of items."
    elif factor is None:
        yield f"guarantee: none, since {assumes}"
    else:
        claim = f"the expected value is at least {factor} of the best possible"
        yield f"guarantee: {claim}, assuming {assumes}"


def objective_text(objective: dict[str, Any]) -> str:
    params = objective["params"]
    if objective["name"] == "mix":
        return " + ".join(
            f"{part['weight']:g} × {objective_text(part)} on {part['column']}" for part in params["parts"]
        )
    shown = [f"{name}={_number(value)}" for name, value in params.items() if not isinstance(value, list)]
    shown += ["scaled"] * ("spread" in params)
    return str(objective["name"]) + (f" ({', '.join(shown)})" if shown else "")


def _number(value: Any) -> str:
    if isinstance(value, bool | str):
        return str(value).lower() if isinstance(value, bool) else value
    return f"{value:,}" if isinstance(value, int) else f"{value:,.7g}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
