"""Floors and shares of groups, the notice of groups with no pick, and scores that need no tuning."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from running import run

import streamcore


def long_tail(count, kind):
    """Groups whose sizes halve. Their records are all alike, so no rare group is picked unasked."""
    random = np.random.default_rng(0)
    groups = [f"g{min(number, 11)}" for number in random.geometric(0.5, count)]
    if kind == "vectors":
        return {"x": random.normal(size=(count, 3)), "group": groups}
    return {"x": [list(map(str, random.integers(9000, size=30))) for _ in groups], "group": groups}


ENGINES = [
    (1000, "vectors", {"k": 40}),
    (6000, "vectors", {"k": 60}),
    (3000, "sets", {"k": 40}),
    (8000, "sets", {"k": 1500, "memory": "3MB"}),
]


@pytest.mark.parametrize(("count", "kind", "options"), ENGINES)
def test_every_group_gets_its_floor_at_little_cost(count, kind, options):
    data = long_tail(count, kind)
    result = streamcore.select(data, group_column="group", min_per_group=3, **options)
    picked = Counter(data["group"][row] for row in result.ids)
    assert len(set(result.ids)) == options["k"]
    assert all(picked[group] >= min(3, size) for group, size in Counter(data["group"]).items())
    free = streamcore.select(data, column="x", **options)
    assert result.loss < 1.25 * free.loss if free.loss else result.value > 0.97 * free.value


@pytest.mark.parametrize(("count", "kind", "options"), ENGINES[1:3])
def test_a_share_is_taken_from_each_group(count, kind, options):
    data = long_tail(count, kind)
    sizes = Counter(data["group"])
    ids = streamcore.select(data, "10%", group_column="group", per_group="10%").ids
    picked = Counter(data["group"][row] for row in ids)
    assert len(ids) == count // 10 and all(
        abs(picked[group] - size / 10) < 1 for group, size in sizes.items()
    )
    ids = streamcore.select(data, group_column="group", per_group="1%", min_per_group=1).ids
    assert {data["group"][row] for row in ids} == set(sizes)


def test_a_group_with_no_pick_is_named(tmp_path):
    (tmp_path / "rows.csv").write_text("text,kind\na b c i,x\nd e f,x\ng h,y\na,rare one\n")
    flags = ("select", tmp_path / "rows.csv", "--column", "text", "--group-column", "kind")
    said = run(*flags, "-k", 3, "--per-group", 2).err
    assert '1 of the 3 groups got no pick: "rare one". To keep every group, pass --min-per-group 1' in said
    kept = run(*flags, "-k", 3, "--min-per-group", 1, "--json")
    assert kept.result["ids"] == [0, 2, 3] and "no pick" not in kept.err
    assert "needs 3 picks for the 3 groups, but k is 2" in run(*flags, "-k", 2, "--min-per-group", 1).error
    assert "is above --per-group" in run(*flags, "--per-group", 1, "--min-per-group", 2).error
    frame = pd.DataFrame({"text": ["a b", "c d", "a"], "kind": [1, 1, -7]})
    assert "no pick: -7." in streamcore.select(frame, 2, group_column="kind", per_group=2).notices[-1]


@pytest.mark.parametrize(("count", "kind", "options"), ENGINES)
def test_negative_scores_pick_what_the_same_scores_would_if_raised(count, kind, options):
    scores = -np.random.default_rng(1).integers(64, size=count) / 8
    items = long_tail(count, kind)["x"]
    weight = 2**-8 if kind == "vectors" else 1
    negative, raised = (
        streamcore.select({"x": items, "s": each}, score_column="s", score_weight=weight, **options)
        for each in (scores, scores - scores.min())
    )
    assert len(negative.ids) == options["k"]
    assert sum(negative.gains[1:]) == pytest.approx(sum(raised.gains[1:]), rel=0.1)
    assert scores[negative.ids].mean() == pytest.approx(scores[raised.ids].mean(), abs=0.3)
    base = streamcore.evaluate(items, negative.ids).value
    assert negative.value == pytest.approx(base + weight * (scores[negative.ids] + 7.875).sum(), rel=1e-5)
    assert any("counts each from the lowest, -7.875" in notice for notice in negative.notices)


def test_a_certificate_holds_with_negative_scores():
    rows = {"x": [["a", "b", "c"], ["d", "e"], ["a"], ["f"]], "s": [-3.0, -1.0, -0.5, -9.0]}
    result = streamcore.select(rows, 2, score_column="s", certify=True)
    assert (result.ids, result.value) == ([1, 2], 3 + 8 + 8.5) and result.upper_bound >= result.value


def test_an_automatic_weight_gives_both_a_say_in_any_unit():
    random = np.random.default_rng(0)
    points = random.normal(size=(2000, 3))
    scores = random.normal(size=2000)
    plain = streamcore.select(points, 50)
    drowned = streamcore.select({"x": points, "s": 1000 * scores}, 50, score_column="s")
    assert any('score_weight="auto"' in notice for notice in drowned.notices)
    for unit in (1e-3, 1e3):
        result = streamcore.select(
            {"x": points, "s": unit * scores}, 50, score_column="s", score_weight="auto"
        )
        assert scores[result.ids].mean() > 0.7 and result.loss < 1.3 * plain.loss < drowned.loss
    weight = float(result.notices[0].split("score_weight=")[1].split(". ")[0])
    again = streamcore.select({"x": points, "s": unit * scores}, 50, score_column="s", score_weight=weight)
    assert again.ids == result.ids
