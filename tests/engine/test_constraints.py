"""Budgets, quotas, a starting set, scores and mixes."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import greedy, instance, optimum, random_sets

from streamcore import InputError, Selector, select

BUDGET, QUOTA = {"cost_column": "cost", "budget": 7}, {"group_column": "group", "per_group": 2}
LIMITS = [BUDGET, QUOTA, BUDGET | QUOTA, BUDGET | {"k": 3}, QUOTA | {"k": 3}, BUDGET | QUOTA | {"k": 3}]
seeds = st.integers(0, 10**6)


def table(items, seed):
    random = np.random.default_rng(seed)
    return [
        {"item": item, "cost": random.integers(5, 40) / 10, "group": "abc"[random.integers(3)]}
        for item in items
    ]


def within(rows, picks, limits):
    groups = Counter(rows[i]["group"] for i in picks)
    return (
        len(set(picks)) == len(picks) <= limits.get("k", len(rows))
        and sum(rows[i]["cost"] for i in picks) <= limits.get("budget", np.inf) + 1e-9
        and max(groups.values(), default=0) <= limits.get("per_group", len(rows))
    )


@given(
    st.sampled_from(["coverage", "features sqrt", "exemplars euclidean", "logdet", "cut"]),
    st.sampled_from(LIMITS),
    st.sampled_from([{}, {"finish": "greedy"}, {"levels": 2}]),
    seeds,
)
def test_no_result_breaks_a_limit(name, limits, run, seed):
    items, options, value = instance(name, 80, seed)
    rows, given = table(items, seed), limits | run | options | {"column": "item"}
    halves = Selector(**given), Selector(**given)
    halves[0].update(rows[:40])
    halves[1].update(rows[40:])
    halves[0].merge(halves[1])
    for result in (select(rows, **given), select(rows, shuffle=True, **given)):
        assert result.ids
        assert within(rows, result.ids, limits)
        assert result.value == pytest.approx(value(result.ids))
        assert result.guarantee["factor"] is None
    assert within(rows, halves[0].result().ids, limits)


@pytest.mark.parametrize("limits", LIMITS, ids=lambda limits: "+".join(limits))
def test_small_cases_come_near_the_optimum(limits):
    ratios = []
    for seed in range(25):
        items, _, value = instance("coverage", 11, seed)
        rows = table(items, seed)
        best = optimum(value, 11, 11, lambda picks, rows=rows: within(rows, picks, limits))
        ratios.append(select(rows, block_size=6, **limits).value / best)
    assert 0.75 <= min(ratios) <= max(ratios) <= 1
    assert np.mean(ratios) >= 0.97


def test_neither_a_cheap_trifle_nor_a_dear_one_spoils_a_budget():
    limits = {"cost_column": "cost", "budget": 10}
    trifle = [{"set": [0], "cost": 0.1}, {"set": list(range(1, 50)), "cost": 10}]
    dear = [{"set": [0, 1], "cost": 10}] + [{"set": [i], "cost": 1} for i in range(2, 12)]
    assert select(trifle, **limits).ids == [1]
    assert (select(dear, **limits).value, select(dear, **limits).cost) == (10, 10)


def test_quotas_are_filled_for_groups_that_turn_up_late():
    groups = ["common"] * 3000 + [f"rare {i}" for i in range(20)] * 3
    rows = [{"x": x, "g": g} for x, g in zip(np.random.default_rng(0).random(3060), groups, strict=True)]
    picked = Counter(groups[i] for i in select(rows, group_column="g", per_group=2).ids)
    assert picked == dict.fromkeys(groups, 2)


@pytest.mark.parametrize("name", ["coverage", "features sqrt", "logdet"])
def test_picks_after_initial_items_are_greedy_from_that_start(name):
    items, options, value = instance(name, 40)
    start = [3, 11, 25]
    result = select(items, 4, initial=[items[i] for i in start], block_size=40, finish="greedy", **options)
    assert result.ids == greedy(value, 40, 4, start)
    assert result.value == pytest.approx(value(start + result.ids) - value(start))


def test_initial_items_are_never_picked_again():
    assert select([{1}, {2}, {3}], 3, initial=[{2}]).ids == [0, 2]


def test_exemplars_go_where_the_initial_ones_are_not():
    rows = np.repeat([[0.0], [10.0], [20.0]], [500, 300, 200], axis=0) + np.linspace(0, 0.1, 1000)[:, None]
    assert select(rows, 1, initial=np.array([[0.0], [10.0]]), shuffle=True).ids[0] >= 800


def test_a_score_trades_quality_against_variety():
    rows = [{"tags": [1, 2, 3], "quality": 0}, {"tags": [1], "quality": 1}]
    results = [select(rows, 1, score_column="quality", score_weight=weight) for weight in (None, 5)]
    assert [(result.ids, result.value) for result in results] == [([0], 3), ([1], 6)]


def test_a_mix_is_the_weighted_sum_of_its_parts():
    sets, vectors = instance("coverage", 30), instance("exemplars euclidean", 30)
    rows = [{"tags": tags, "vector": vector} for tags, vector in zip(sets.items, vectors.items, strict=True)]
    result = select(rows, 4, mix=["0.5:coverage:tags", "2:exemplars:vector"], block_size=30, finish="greedy")

    def value(picks):
        return 0.5 * sets.value(picks) + 2 * vectors.value(picks)

    assert result.ids == greedy(value, 30, 4)
    assert result.value == pytest.approx(value(result.ids))


def test_k_can_be_a_share_where_n_is_known():
    sets = random_sets(np.random.default_rng(0), 200)
    assert len(select(sets, "5%").ids) == len(select(iter(sets), "5%", n=200).ids) == 10
    with pytest.raises(InputError, match="Pass n="):
        select(iter(sets), "5%")


def test_scaling_gives_the_picks_of_standardised_columns():
    rows = np.random.default_rng(0).normal(size=(500, 5)) * [1, 1000, 1, 1, 1] + 7
    scaled, plain = select(rows, 5, scale="standard"), select(rows, 5)
    assert scaled.ids == select((rows - rows.mean(axis=0)) / rows.std(axis=0), 5).ids != plain.ids
    assert not scaled.notices
    assert "column 2 holds 100% of the variance" in plain.notices[0]


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        (None, {"cost_column": "c", "budget": 5}, 'item 1: column "c" is empty'),
        (0, {"cost_column": "c", "budget": 5}, "item 1: the cost .* above 0"),
        (-1, {"cost_column": "c", "budget": 5}, "item 1: the cost .* above 0"),
        ("high", {"k": 1, "score_column": "c"}, "item 1: .* not a finite number"),
        (3, {"cost_column": "c", "budget": 1}, "buys nothing"),
        (3, {"cost_column": "c", "budget": 5, "certify": True}, "Pass k="),
        (3, {"budget": 5}, "must be used together"),
    ],
)
def test_unusable_constraints_get_a_clear_message(cell, options, message):
    with pytest.raises(InputError, match=message):
        select([{"tags": [1], "c": 2}, {"tags": [2], "c": cell}], **options)


@pytest.mark.parametrize("shuffle", [False, True])
def test_more_groups_than_memory_allows_is_refused(shuffle):
    rows = [{"tags": [i], "user": max(0, i - 1024)} for i in range(30_000)]
    with pytest.raises(InputError, match="more groups than the memory allows"):
        select(rows, group_column="user", per_group=1, memory="1MB", shuffle=shuffle)
