"""The report's pictures, as SVG to put inline in a page.

No text of a user's is drawn here, so the page need not escape what these functions return.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from streamcore.items.columns import Array

_PICKED, _CHANCE, _BOUND, _INK = "#1d5fc2", "#c2690f", "#1e7d4f", "#4a5565"
_NUMBERED = 10
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "streamcore",  # Otherwise the ids are random, and the same answer gives another page.
    "font.size": 10,
    "axes.edgecolor": "#c5ccd6",
    "axes.labelcolor": _INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e9edf2",
    "xtick.color": _INK,
    "ytick.color": _INK,
    "legend.frameon": False,
}


class Plane(NamedTuple):
    """Vectors in two dimensions."""

    picks: Array
    others: Array
    spread: float
    """The share of the variance that the two dimensions keep. It is 0 if all the vectors are the same."""


def curves(picked: Array, chance: Array | None, bound: float | None, measure: str, from_zero: bool) -> str:
    """`picked` and `chance` hold the measure after one item, after two, and so on."""
    with _axes() as axes:
        for heights, color, line, label in (
            (picked, _PICKED, "-", "the picks"),
            (chance, _CHANCE, "--", "random items"),
        ):
            if heights is not None:
                marker = "o" if len(picked) <= 30 else ""
                counts = np.arange(1, len(heights) + 1)
                axes.plot(counts, heights, line, color=color, lw=2, marker=marker, ms=4, label=label)
        if bound is not None:
            axes.axhline(bound, color=_BOUND, ls=":", label="upper bound")
        lowest = min(picked.min(), np.inf if chance is None else chance.min())
        if measure == "loss" and 0 < 20 * lowest < picked[0]:
            axes.set_yscale("log")
            axes.yaxis.set_minor_formatter(NullFormatter())
            measure += " (log scale)"
        elif from_zero and lowest >= 0:
            axes.update_datalim([(1, 0)])
            axes.set_ylim(bottom=0)
        axes.set(xlabel="number of items", ylabel=measure, xlim=(0, max(2, 1.03 * len(picked))))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:,.10g}"))
        axes.grid(axis="y")
        return _svg(axes)


def accuracies(sizes: Array, picked: Array, chance: Array, spread: Array, of_all: float) -> str:
    """The accuracies are in percent, one for each size of subset."""
    with _axes() as axes:
        axes.plot(sizes, picked, "o-", color=_PICKED, lw=2, ms=4, label="the picks", zorder=3)
        axes.plot(sizes, chance, "o--", color=_CHANCE, lw=2, ms=4, label="random items")
        axes.fill_between(sizes, chance - spread, chance + spread, color=_CHANCE, alpha=0.18, lw=0)
        axes.axhline(of_all, color=_BOUND, ls=":", label="all items")
        axes.set(xlabel="number of items (log scale)", ylabel="accuracy in percent", xscale="log")
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.minorticks_off()
        axes.grid(axis="y")
        return _svg(axes)


def scatter(plane: Plane, width: int) -> str:
    """`width` is how many numbers a vector had before it was flattened."""
    with _axes() as axes:
        if len(plane.others):
            axes.plot(*plane.others.T, "o", color="#8f9bac", ms=3.2, mew=0, alpha=0.55, label="other items")
        size = 6 if len(plane.picks) <= 200 else 3
        axes.plot(*plane.picks.T, "o", color=_PICKED, ms=size, mec="white", mew=size / 10, label="the picks")
        # In reverse, so that the better of two close picks is on top.
        for rank, (x, y) in reversed(list(enumerate(plane.picks[:_NUMBERED], 1))):
            badge = {"boxstyle": "circle,pad=0.2", "fc": _PICKED, "ec": "white", "lw": 0.6}
            axes.text(x, y, str(rank), color="white", size=7.5, ha="center", va="center", bbox=badge)
        if width != 2:
            axes.set_yticks([])
        if width > 2:
            axes.set_xticks([])
        return _svg(axes)


def flatten(picks: Array, others: Array) -> Plane:
    """Two dimensions stay as they are, one is fanned out, and more go to their principal components."""
    points = np.concatenate([picks, others], dtype=float)
    varies = bool((points != points[0]).any())
    spread = float(varies)
    random = np.random.default_rng(0)
    if points.shape[1] == 1:
        points = np.column_stack([points, random.random(len(points))])
    elif points.shape[1] > 2 and varies:
        points /= np.abs(points).max()
        points -= points.mean(axis=0)
        # Subspace iteration, since a full decomposition of wide vectors would take longer than the selection.
        directions = random.standard_normal((points.shape[1], 8))
        for _ in range(8):
            directions = np.linalg.qr(points.T @ (points @ directions)).Q
        left, lengths, _ = np.linalg.svd(points @ directions, full_matrices=False)
        spread = float(np.sum(lengths[:2] ** 2) / np.vdot(points, points))
        points = left * lengths
    return Plane(points[: len(picks), :2], points[len(picks) :, :2], spread)


@contextmanager
def _axes() -> Iterator[Axes]:
    with matplotlib.style.context(_STYLE, after_reset=True):
        yield Figure(figsize=(5.6, 3.7), layout="constrained").add_subplot()


def _svg(axes: Axes) -> str:
    figure = axes.get_figure(root=True)
    out = io.StringIO()
    assert figure is not None
    figure.legend(loc="outside upper left", ncols=3, borderaxespad=0)
    figure.savefig(out, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = out.getvalue()
    # Every picture numbers its groups from 1, and a page must not hold an id twice.
    return re.sub(r'<g id="[^"]*"', "<g", text[text.index("<svg") :])
