"""An answer, or its accuracy, as one page that needs nothing else. The wording is in the HTML files."""

import math
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup

from streamcore.connectors.formats.base import Layout
from streamcore.connectors.output import charts
from streamcore.connectors.output.examples import RecordSample
from streamcore.connectors.output.writers import atomic, record_texts
from streamcore.connectors.python.objects import records_of
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, as_array, kind_of
from streamcore.labels.accuracy import AccuracyAt
from streamcore.objectives.abilities import EstimatedOnSample
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.plan import Plan
from streamcore.results.answer import Answer
from streamcore.results.evaluation import Evaluation

_CLOSE = 0.01
"""An accuracy within this of that of all the items counts as enough."""
_MOST_ROWS = 1000
_MOST_CHARACTERS = 180
_MOST_POINTS = 1500
_MOST_NUMBERS = 2**22
"""In the vectors of the picks that are drawn, and again in those of the others."""


class Progress(NamedTuple):
    """How the picks, and as many random items, do as they are taken one after another."""

    measure: str
    """"value", or "loss" where the value is only a constant less the loss."""
    picked: Array
    chance: Array | None
    matches_chance: int | None
    """How many picks do as well as all the random items."""
    most_of_it: int
    """How many picks bring nine tenths of the improvement."""
    has_constant: bool
    """Whether the first pick gains a constant, which makes a ratio of values meaningless."""


class Picture(NamedTuple):
    """The picks among other items, drawn in a plane."""

    svg: Markup
    plane: charts.Plane
    width: int
    names: tuple[str, ...]
    adjusted: str


def write_report(path: str, answer: Answer, layout: Layout | None, sample: RecordSample | None) -> None:
    page = render(answer, layout, sample)
    with atomic(path) as file:
        file.write(page.encode())


def write_accuracy_report(
    path: str, found: Evaluation, curve: Sequence[AccuracyAt], plan: Plan, held_out: bool
) -> None:
    assert found.accuracy_of_all is not None
    sizes = np.array([point.k for point in curve])
    percents = 100 * np.array([[point.picks, point.random_mean, point.random_spread] for point in curve])
    picked, chance, spread = percents.T
    page = load_template("accuracy_report.html").render(
        found=found,
        curve=curve,
        chart=Markup(charts.accuracies(sizes, picked, chance, spread, 100 * found.accuracy_of_all)),
        enough=next((point.k for point in curve if point.picks >= found.accuracy_of_all - _CLOSE), None),
        column=plan.options.label_column,
        held_out=held_out,
    )
    with atomic(path) as file:
        file.write(page.encode())


def render(answer: Answer, layout: Layout | None, sample: RecordSample | None = None) -> str:
    """`layout` is None for items that came from Python."""
    result = answer.result
    template = load_template("report.html")
    page: dict[str, Any] = {"progress": None, "picture": None}
    if result.ids:
        steps = progress(answer)
        from_zero = steps.measure == "loss" or not steps.has_constant
        curves = charts.curves(steps.picked, steps.chance, result.upper_bound, steps.measure, from_zero)
        page = {"progress": steps, "curves": Markup(curves), "picture": _picture(answer)}
        listed = answer.picks.head(_MOST_ROWS)
        page |= {"listed": listed, "texts": _texts(listed, layout)}
        followers = sample.followers(answer, _MOST_ROWS) if sample and page["texts"] else []
        page["weights"] = [each.number for each in followers] or result.weights
        page["examples"] = [(each.examples and _texts(each.examples, layout)) or [] for each in followers]
    return template.render(page, result=result, plan=answer.plan, layout=layout)


def load_template(name: str) -> jinja2.Template:
    """One of this folder's pages. It escapes every value that is not `Markup`."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda page: files(__package__).joinpath(page).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
    )
    environment.filters |= {"number": _number, "percent": _percent, "shortened": _shorten}
    return environment.get_template(name)


def progress(answer: Answer) -> Progress:
    result = answer.result
    plan = answer.plan
    by_chance = answer.gains_by_chance()
    picked = np.cumsum(result.gains, dtype=float)
    chance = None if by_chance is None else np.cumsum(by_chance)
    has_constant = any(each.starts_high for each in plan.objectives) and plan.initial is None
    start = picked[0] if has_constant else 0
    most_of_it = _first_reaching(picked, start + 0.9 * (picked[-1] - start)) or len(picked)
    matches = None if chance is None else _first_reaching(picked, chance[-1])
    if result.loss is None or plan.options.mix or plan.options.score_column:
        return Progress("value", picked, chance, matches, most_of_it, has_constant)
    if chance is not None:
        # Rounding can take a loss of nothing just below it.
        chance = np.maximum(0, picked[-1] - chance + result.loss)
    return Progress("loss", picked[-1] - picked + result.loss, chance, matches, most_of_it, has_constant)


def _first_reaching(values: Array, target: float) -> int | None:
    reached = np.flatnonzero(values >= target - 1e-13 * abs(target))
    return int(reached[0]) + 1 if len(reached) else None


def _picture(answer: Answer) -> Picture | None:
    """Of the first column of vectors, placed as its objective sees them."""
    plan = answer.plan
    blank = answer.picks.blank
    term = next((i for i, column in enumerate(blank.data) if kind_of(column) == "dense"), None)
    if term is None or not (width := as_array(blank.data[term]).shape[1]):
        return None
    objective = plan.objectives[term]
    most = max(16, min(_MOST_POINTS, _MOST_NUMBERS // width))
    picks = as_array(answer.picks.head(most).data[term])
    if isinstance(objective, EstimatedOnSample):
        others = answer.evaluation.rows[0][:most]
    else:
        others = as_array(answer.random_baseline.data[term])[:most] if answer.random_baseline else picks[:0]
    points = np.concatenate([picks, others], dtype=np.float64)
    adjusted: list[str] = []
    if isinstance(objective, VectorObjective):
        points, adjusted = objective.as_seen(points)
    plane = charts.flatten(points[: len(picks)], points[len(picks) :])
    names = plan.names[term] if term < len(plan.names) else ()
    svg = Markup(charts.scatter(plane, width) if plane.spread else "")
    return Picture(svg, plane, width, names if len(names) == width else (), " and ".join(adjusted))


def _texts(picks: Batch, layout: Layout | None) -> list[str] | None:
    """None where they would only repeat the ids."""
    if layout is None:
        return None if picks.records is None else list(map(str, records_of(picks)))
    texts = record_texts(picks, layout)
    return None if texts == list(map(str, picks.labels())) else texts


def _visible(value: Any) -> Any:
    """Control characters would vanish or turn the text around, and lone surrogates cannot be written."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    shown = (" " if c.isspace() else c for c in value)
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in shown)


def _shorten(value: Any, most: int = _MOST_CHARACTERS) -> str:
    text = str(value)
    return text if len(text) <= most else text[:most] + "…"


def _number(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def _percent(share: float) -> str:
    """Rounded down, since it follows the words "at least"."""
    return f"{math.floor(1000 * share + 1e-9) / 10:g}%"
