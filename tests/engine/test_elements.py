"""Greedy from the disk, for picks that do not fit in the memory, against greedy with all in memory."""

import math
import tracemalloc
from collections import Counter

import numpy as np
import plain
import pytest

from streamcore import InputError, Selector, plan, select
from streamcore.pipelines.drivers.local.driver import LocalDriver
from streamcore.pipelines.drivers.local.replay import on_disk

OFFLINE = {"block_size": 10**6, "finish": "greedy"}
SMALL = {"memory": "200KB"}


def sets(count, seed=0):
    random = np.random.default_rng(seed)
    return [set((9000 ** random.random(size)).astype(int).tolist()) for size in random.integers(0, 20, count)]


def covered(items, ids):
    return len(set().union(*(items[i] for i in ids)))


def table(count):
    return [
        {"tags": sorted(tags), "cost": 0.1 * (1 + i % 7), "group": i % 90, "score": i % 5 / 2}
        for i, tags in enumerate(sets(count))
    ]


@pytest.mark.parametrize(
    "name", ["coverage", "coverage weighted", "coverage probabilistic", "features log1p"]
)
def test_the_picks_are_those_of_plain_greedy_however_little_the_memory(name):
    items, options, value = plain.instance(name, 60)
    result = select(items, 12, memory="4KB", finish="greedy", **options)
    assert result.value == pytest.approx(value(plain.greedy(value, 60, 12))) == value(result.ids)
    assert result.peak_items < 60


@pytest.mark.parametrize(
    "options",
    [
        {"k": 400},
        {"k": 1900},
        {"k": 5000},
        {"k": 400, "params": {"weights": {i: 1 / (1 + i % 9) for i in range(2000)}}},
        {"k": 400, "params": {"cap": 3}},
        {"k": 400, "objective": "features"},
        {"k": 400, "initial": table(2000)[:300]},
        {"k": 400, "score_column": "score"},
        {"k": 400, "group_column": "group", "per_group": 5},
        {"group_column": "group", "per_group": 4},
        {"cost_column": "cost", "budget": 100},
        {"cost_column": "cost", "budget": 100, "group_column": "group", "per_group": 4},
    ],
    ids=lambda options: " ".join(options),
)
def test_rounds_give_offline_greedy_and_swaps_only_improve_it_within_the_limits(options):
    rows, options = table(2000), options | {"column": "tags"}
    offline = select(rows, **options, **OFFLINE)
    rounds = select(rows, **options, **SMALL, finish="greedy")
    assert (rounds.ids, rounds.guarantee, rounds.cost) == (offline.ids, offline.guarantee, offline.cost)
    assert rounds.gains == pytest.approx(offline.gains)
    assert rounds.peak_items < 1000

    swapped = select(rows, **options, **SMALL)
    picks = [rows[i] for i in swapped.ids]
    limits = {name: value for name, value in options.items() if name not in ("k", "budget", "cost_column")}
    assert swapped.value == pytest.approx(select(picks, len(picks), **limits, **OFFLINE).value)
    assert swapped.value >= offline.value * (1 - 1e-12)
    assert (np.diff(swapped.gains) <= 1e-9).all()
    assert (swapped.records, len(set(swapped.ids))) == (picks, len(picks))
    assert "budget" not in options or math.fsum(row["cost"] for row in picks) <= 100 + 1e-9
    assert max(Counter(row["group"] for row in picks).values()) <= options.get("per_group", 2000)
    assert "initial" not in options or min(swapped.ids) >= 300


def test_sweeps_do_as_well_as_weighing_every_item_against_every_pick(monkeypatch):
    monkeypatch.setattr("streamcore.algorithms.polish.exchange", lambda problem, picks: picks)
    items = sets(4000)
    greedy, polished = select(items, 500, **OFFLINE), select(items, 500, block_size=10**6)
    result = select(items, 500, memory="400KB")
    assert covered(items, result.ids) == result.value >= polished.value > greedy.value


def test_rows_far_too_many_for_one_round_are_narrowed_on_disk_first():
    items = sets(3000)
    assert select(items, 60, memory="24KB", finish="greedy").ids == select(items, 60, **OFFLINE).ids


@pytest.mark.parametrize("items", [[{1, 2, 3}] * 2000, [set()] * 2000, [set(range(9000)), *sets(2000)]])
def test_equal_empty_and_giant_items(items):
    assert select(items, 900, **SMALL, finish="greedy").ids == select(items, 900, **OFFLINE).ids


def test_neither_batches_nor_workers_nor_a_shuffle_nor_asking_changes_the_ids():
    items = sets(2000)
    expected, selector = select(items, 300, **SMALL, workers=1), Selector(300, **SMALL, workers=3)
    for start in range(0, 2000, 70):
        selector.update(items[start : start + 70])
        if start in (70, 700):
            assert selector.result().ids == select(items[: start + 70], 300, **SMALL).ids
            selector = Selector.from_bytes(selector.to_bytes())
    assert selector.result() == expected == select(iter(items), 300, **SMALL, shuffle=True)


def test_a_shuffle_whose_later_items_make_its_blocks_too_large_is_solved_from_the_disk():
    items = [{i} for i in range(400)] + sets(2000)
    result = select(items, 200, **SMALL, shuffle=True)
    assert covered(items, result.ids) == result.value >= 0.99 * select(items, 200, **OFFLINE).value
    assert result.blocks == 1


def test_the_default_budget_holds_a_stream_only_while_it_is_short_for_its_k(monkeypatch):
    monkeypatch.setattr(plan.Options, "memory_bytes", 8000)
    items = sets(1500)
    short, long = select(iter(items[:1200]), 10), select(iter(items), 10)
    assert (short.blocks, long.items) == (1, 1500)
    assert long.blocks > 1
    assert long == select(items, 10)


def test_selectors_merge_at_large_k():
    items, halves = sets(2000), [Selector(300, **SMALL), Selector(300, **SMALL)]
    halves[0].update(items[:1000])
    halves[1].update(items[1000:])
    halves[0].merge(halves[1])
    result = halves[0].result()
    assert covered(items, result.ids) == result.value >= 0.99 * select(items, 300, **OFFLINE).value
    assert (result.items, result.guarantee["factor"]) == (2000, None)


def test_the_memory_stays_far_below_the_size_of_the_picks():
    rows = (np.random.default_rng(0).random((8000, 400)) < 0.2).astype(float)
    batch, small = plain.block_and_plan(rows, k=4000, objective="coverage", memory="2MB")

    def picked():
        selection = LocalDriver(small, on_disk)
        for start in range(0, 8000, 20):
            selection.update(batch[np.arange(start, start + 20)])
        return sum(map(len, selection.answer().picks))

    picked()  # Compiling takes memory too.
    tracemalloc.start()
    count, peak = picked(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 4000
    assert peak < rows.nbytes / 2 / 3


def test_an_objective_that_needs_all_its_picks_at_once_says_how_much_memory_that_takes():
    with pytest.raises(InputError, match=r'Pass memory="\d+MB"'):
        select(np.random.default_rng(0).random((2000, 30)), 500, objective="logdet", **SMALL)
