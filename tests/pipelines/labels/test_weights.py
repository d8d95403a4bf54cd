"""`weight_column`: a record of weight w is w copies of it, in every engine and in every figure."""

import logging
from pathlib import Path

import numpy as np
import pytest
from running import run

import streamcore
from streamcore.sklearn import SubsetSelector


def weighted_points(count, seed=0):
    """Whole weights, of which some are 0 and a few are large, and which are heavier on one side."""
    random = np.random.default_rng(seed)
    points = random.normal(size=(count, 4)).astype(np.float32)
    weights = random.poisson(np.where(points[:, 0] > 1, 12, 0.7))
    weights[random.choice(count, 3, replace=False)] = count // 8
    return points, weights


def distances(points, ids):
    return ((points[:, None] - points[ids]) ** 2).sum(axis=2)


def loss(points, weights, ids):
    return np.average(distances(points, ids).min(axis=1), weights=weights)


@pytest.mark.parametrize(
    ("count", "options", "engine"),
    [
        (600, {"k": 20}, "CoreSetEngine"),
        (6000, {"k": 100}, "RegionEngine"),
        (12_000, {"k": 200, "memory": "12MB"}, "RegionEngine"),
        (40_000, {"k": 16}, "CoreSetEngine"),
        (3000, {"k": 30, "finish": "greedy"}, "CoreSetEngine"),
    ],
)
def test_a_weight_gives_the_loss_of_that_many_copies(count, options, engine, caplog):
    points, weights = weighted_points(count)
    with caplog.at_level(logging.DEBUG, "streamcore.engines"):
        result = streamcore.select({"x": points, "w": weights}, weight_column="w", **options)
    assert engine in caplog.text
    rows = np.random.default_rng(1).permutation(np.repeat(np.arange(count), weights))
    of_copies = loss(points, weights, rows[streamcore.select(points[rows], **options).ids])
    ours = loss(points, weights, result.ids)
    assert ours < 1.02 * of_copies
    assert ours < 0.8 * loss(points, weights, streamcore.select(points, **options).ids)
    assert result.loss == pytest.approx(ours, rel=0.03)
    assert sum(result.weights) == pytest.approx(weights.sum(), rel=1e-4)


def test_the_unit_of_the_weights_does_not_matter():
    points, weights = weighted_points(5000)
    ids = [
        streamcore.select({"x": points, "w": weights * unit}, 40, weight_column="w").ids
        for unit in (1.0, 2.0**-60, 2.0**60)
    ]
    assert ids[0] == ids[1] == ids[2]


def test_every_later_pass_weighs_too(tmp_path):
    points, weights = weighted_points(5000)
    table = np.column_stack([points, weights])
    np.savetxt(tmp_path / "points.csv", table, delimiter=",", header="a,b,c,d,w", comments="")
    flags = (tmp_path / "points.csv", "--weight-column", "w", "--json")
    for more in (["--certify"], ["--assign", tmp_path / "assigned.csv"]):
        result = run("select", *flags, "-k", 4, *more).result
        owners = distances(points, result["ids"]).argmin(axis=1)
        assert result["loss"] == pytest.approx(loss(points, weights, result["ids"]), rel=1e-3)
        assert result["weights"] == pytest.approx(np.bincount(owners, weights), rel=5e-3)
        assert 0.8 * result["loss"] < result.get("loss_bound", result["loss"]) <= result["loss"]
    found = streamcore.evaluate({"x": points, "w": weights}, range(9), weight_column="w")
    assert found.loss == pytest.approx(loss(points, weights, np.arange(9)), rel=1e-4)


def test_a_saved_selector_keeps_its_weights():
    points, weights = weighted_points(3000)
    halves = [streamcore.Selector(8, weight_column="w", block_size=500) for _ in range(2)]
    for half, rows in zip(halves, (slice(1500), slice(1500, None)), strict=True):
        half.update({"x": points[rows], "w": weights[rows]})
    merged = streamcore.Selector.from_bytes(halves[0].to_bytes())
    merged.merge(streamcore.Selector.from_bytes(halves[1].to_bytes()))
    result = merged.result()
    assert result.loss == pytest.approx(loss(points, weights, result.ids), rel=1e-4)
    assert sum(result.weights) == pytest.approx(weights.sum())


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"x": [0.5, 1.5], "w": [1, -1]}, "is not a number from 0"),
        ({"x": [0.5, 1.5], "w": [0, 0]}, "every weight is 0"),
        ({"x": ["red fox", "blue jay"], "w": [1, 2]}, "coverage has none"),
    ],
)
def test_weights_that_mean_nothing_are_refused(data, cause):
    with pytest.raises(streamcore.InputError, match=cause):
        streamcore.select(data, 1, weight_column="w")


def test_sample_weight_counts_only_when_it_is_asked_to():
    rows = np.array([[0.0], [1.0], [2.0], [10.0]])
    weights = [1, 1, 1, 50]
    assert SubsetSelector(1).fit(rows, sample_weight=weights).ranking.tolist() == [2]
    weighing = SubsetSelector(1, use_sample_weight=True)
    assert weighing.fit(rows, sample_weight=weights).subset.tolist() == [[10.0]]
    assert weighing.fit(rows).ranking.tolist() == [2]
    weighing.partial_fit(rows[:2]).partial_fit(rows[2:], sample_weight=weights[2:])
    assert weighing.ranking.tolist() == [3]


def test_a_stored_state_with_weights_and_negative_scores_opens_whole():
    """It was saved after the values 0 to 11, in blocks of 4, with the weights x + 1 and the scores -x."""
    stored = Path(__file__).parents[2] / "fixtures" / "state-v2" / "weights.state"
    result = streamcore.Selector.from_bytes(stored.read_bytes()).result()
    points = np.arange(12.0)[:, None]
    assert sum(result.weights) == pytest.approx(78)
    assert result.loss == pytest.approx(loss(points, np.arange(1, 13), result.ids), rel=1e-5)
    assert "from the lowest, -11" in result.notices[0]
