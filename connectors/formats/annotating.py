"""The picks with their rank, gain and weight as further columns, ready for any of the writers."""

from collections.abc import Sequence
from typing import Any

from streamcore.connectors.formats import format_named
from streamcore.connectors.formats.layout import Layout
from streamcore.connectors.formats.tabular import TableFormat
from streamcore.errors import InputError, phrase
from streamcore.results.picks import Picks
from streamcore.results.result import Result

_RANK, _GAIN, _WEIGHT = "streamcore_rank", "streamcore_gain", "streamcore_weight"


def annotations(result: Result) -> dict[str, Sequence[Any]]:
    """Only picks that stand for other items have a weight."""
    columns: dict[str, Sequence[Any]] = {_RANK: list(range(1, len(result.ids) + 1)), _GAIN: result.gains}
    if result.weights is not None:
        columns[_WEIGHT] = result.weights
    return columns


def require_annotatable(layout: Layout | None) -> Layout:
    if layout is None or not issubclass(format_named(layout.format), TableFormat):
        held = f"the format {layout.format} has" if layout else "these items have"
        hint = phrase("Leave it out. {json:True} gives the same figures.")
        raise InputError(phrase("{annotate:True} adds columns, but {} none", held), hint)
    names = {column.partition(": ")[0] for column in layout.columns}
    if taken := sorted(names & {_RANK, _GAIN, _WEIGHT}):
        problem = phrase('{annotate:True} adds the column "{}", which the input has already', taken[0])
        raise InputError(problem, "Remove or rename it.")
    return layout


def annotate(picks: Picks, layout: Layout | None, result: Result) -> tuple[Picks, Layout]:
    layout = require_annotatable(layout)
    format = format_named(layout.format)
    assert issubclass(format, TableFormat)
    return format.with_columns(picks, layout, annotations(result))
