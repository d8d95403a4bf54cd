"""A saved run is as good as the run, and a state that is merged every day stops growing."""

from pathlib import Path

import numpy as np
import pytest
from running import run

from benchmarks import reference
from benchmarks.data import mixture, write_sets
from streamcore import Selector


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (1500, ["-k", 100]),
        (1500, ["-k", 300, "--until", "60%"]),
        (6000, ["-k", 600, "--memory", "8MB"]),
        (6000, ["-k", 3]),
        (1500, ["-k", 30, "--objective", "spread"]),
        (None, ["-k", 30]),
        (None, ["-k", 30, "--block-size", 5000]),
    ],
)
def test_a_merge_of_one_state_gives_its_runs_answer(rows, options, tmp_path):
    path, state = tmp_path / ("rows.npy" if rows else "sets.txt"), tmp_path / "run.state"
    if rows:
        np.save(path, mixture(rows, 16))
    else:
        write_sets(path, 2000)
    ran = run("select", path, *options, "--save", state, "--json").result
    merged = run("merge", state, "--json").result
    for key in ("ids", "gains", "value", "loss", "weights"):
        assert merged.get(key) == ran.get(key)
    assert Selector.from_bytes(state.read_bytes()).result().ids == ran["ids"]
    assert len(run("merge", state, "-k", 2, "--json").result["ids"]) <= 2


def test_a_small_selector_that_is_merged_into_an_empty_one_keeps_its_answer():
    full, empty = Selector(100), Selector(100)
    full.update(mixture(1500, 16))
    empty.merge(full)
    assert empty.result().ids == full.result().ids


def test_a_stored_state_with_means_and_an_answer_still_opens():
    """It was saved from `mixture(2400, 2)` at k = 2."""
    state = Path(__file__).parents[1] / "fixtures" / "state-2-with-answer"
    rows = mixture(2400, 2)
    own = run("merge", state, "--json").result
    assert own["ids"] == [1984, 644]
    assert own["loss"] == pytest.approx(reference.loss(rows, rows[own["ids"]]), rel=1e-5)
    assert len(run("merge", state, "-k", 3, "--json").result["ids"]) == 3


@pytest.mark.parametrize("kind", ["vectors", "sets"])
def test_a_daily_merges_state_levels_off_and_loses_little(kind, tmp_path):
    days, rows = 24, mixture(24 * 1500, 8)
    path = tmp_path / ("day.npy" if kind == "vectors" else "day.txt")
    held, sizes = [], []
    for day in range(days):
        if kind == "vectors":
            np.save(path, rows[day::days])
        else:
            write_sets(path, 300, seed=day)
        run("select", path, "-k", 10, "--save", tmp_path / f"{day}.state", "--quiet")
        earlier = [tmp_path / f"until-{day - 1}.state"] if day else []
        state = tmp_path / f"until-{day}.state"
        daily = run("merge", *earlier, tmp_path / f"{day}.state", "--save", state, "--json").result
        held.append(run("inspect", state, "--json").result["held_items"])
        sizes.append(state.stat().st_size)
    assert max(held) <= 90
    assert sizes[-1] < 1.1 * sizes[-3]
    at_once = run("merge", *(tmp_path / f"{day}.state" for day in range(days)), "--json").result
    if kind == "sets":
        assert daily["value"] >= 0.98 * at_once["value"]
    else:
        stream = np.vstack([rows[day::days] for day in range(days)])
        assert reference.loss(rows, stream[daily["ids"]]) < 1.02 * reference.loss(
            rows, stream[at_once["ids"]]
        )
