"""The paper's claims, and ours, against brute force."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import SET_FUNCTIONS, block_and_plan, instance, optimum

from benchmarks.hard import theorem_3_1, theorem_5_1
from streamcore import InputError, SetFunction, select
from streamcore.algorithms.greedy import greedy
from streamcore.algorithms.problem import Problem
from streamcore.algorithms.pseudo_greedy import SURPLUS, pseudo_greedy
from streamcore.algorithms.sample import EvaluationSample
from streamcore.engines.coreset.steps import compress

MONOTONE = [name for name in SET_FUNCTIONS if name != "cut"]
UNSAMPLED = [name for name in SET_FUNCTIONS if "exemplars" not in name]
seeds = st.integers(0, 10**6)


def picks_of(block, plan):
    (kept,) = compress(block, plan).parts
    return kept.items.keys[kept.solutions[0]].tolist()


@given(st.sampled_from(UNSAMPLED), st.sampled_from(["greedy", "threshold"]), seeds)
def test_removing_an_unpicked_item_changes_nothing(name, method, seed):
    items, options, _ = instance(name, 14, seed)
    block, plan = block_and_plan(items, k=4, compress=method, **options)
    picks = picks_of(block, plan)
    for unpicked in set(range(14)) - set(picks):
        assert picks_of(block[block.keys != unpicked], plan) == picks


@given(st.sampled_from(SET_FUNCTIONS), st.sampled_from([0, 0.1, 0.4]), st.integers(1, 6), seeds)
def test_no_unpicked_item_gains_more_than_beta_times_the_mean(name, epsilon, size, seed):
    items, options, value = instance(name, 14, seed)
    method = {"compress": "threshold", "epsilon": epsilon} if epsilon else {}
    picks = picks_of(*block_and_plan(items, k=size, **method, **options))
    most = max(value([*picks, item]) - value(picks) for item in set(range(14)) - set(picks))
    assert most <= value(picks) / size / (1 - epsilon) + 1e-6


@pytest.mark.parametrize("objective", ["coverage", "features", "logdet", "cut"])
@pytest.mark.parametrize(
    "run",
    [
        {"block_size": 2000},
        {"block_size": 500},
        {"block_size": 400, "compress": "threshold"},
        {"shuffle": True},
    ],
    ids=str,
)
def test_the_mean_over_partitions_meets_the_printed_factor_where_random_picks_do_not(objective, run):
    # 40 rows have a column to themselves, and all the others are zero. As nodes, they point beyond the graph.
    def value(useful):
        return useful * math.log(2) + math.log(41 - useful) if objective == "logdet" else useful

    params = {"bandwidth": 0.01} if objective == "logdet" else {}
    found, by_chance, factors = [], [], []
    for seed in range(5):
        random = np.random.default_rng(seed)
        useful, rows = random.permutation(2000)[:40], np.zeros((2000, 40))
        rows[useful, range(40)] = 1
        items = (
            [{2000 + i} if row.any() else set() for i, row in enumerate(rows)] if objective == "cut" else rows
        )
        result = select(items, 40, objective=objective, params=params, seed=seed, finish="greedy", **run)
        found.append(value(np.isin(result.ids, useful).sum()))
        by_chance.append(value(np.isin(random.permutation(2000)[:40], useful).sum()))
        factors.append(result.guarantee["factor"])
    assert np.mean(found) >= max(factors) * value(40) > np.mean(by_chance)


A = (1 - 1 / math.e) * (1 - 20 / 400)


@pytest.mark.parametrize(
    ("name", "options", "factor"),
    [
        ("coverage", {"block_size": 400}, 0.632),
        ("coverage", {"block_size": 400, "compress": "threshold"}, 0.532),
        ("coverage", {"shuffle": True}, 0.279),
        ("coverage", {"shuffle": True, "compress": "threshold", "epsilon": 0.5}, 0.218),  # β = 2
        ("coverage", {"shuffle": True, "finish": "pseudo-greedy", "multiplicity": 2}, 0.279),
        ("coverage", {"block_size": 100}, math.floor(1000 * A / (1 + 2 * A)) / 1000),
        ("coverage", {"levels": 2}, None),
        ("coverage", {"coreset_size": 2}, None),
        ("coverage", {"initial": [{1}]}, None),
        ("exemplars cosine", {"block_size": 100}, None),
        ("exemplars cosine", {}, 0.632),  # So few items are one block.
        ("exemplars cosine", {"block_size": 400}, 0.632),
        ("cut", {"block_size": 400}, 0.367),
        ("cut", {"block_size": 100}, 0.148),  # (1 - 0.25 - 0.05) / (2 + e)
        ("cut", {"block_size": 160}, 0.119),  # (1 - 0.4 - 0.0375) / (2 + e), though the last block is smaller
    ],
)
def test_the_factor_follows_the_run(name, options, factor):
    items, objective, _ = instance(name, 400)
    assert select(items, 5, **options, **objective).guarantee["factor"] == factor


def test_threshold_greedy_with_a_tiny_step_is_greedy():
    items, options, _ = instance("features sqrt", 200)
    assert (
        select(items, 5, compress="threshold", epsilon=1e-9, **options).ids == select(items, 5, **options).ids
    )


def test_random_greedy_escapes_the_trap_of_a_directed_cut():
    # Greedy takes node 0 for its edge of 1.01, which spoils the ten unit edges into it.
    edges = np.zeros((12, 12))
    edges[0, 1], edges[2:, 0] = 1.01, 1
    runs = [select(edges, 10, objective="cut", finish="greedy", seed=seed) for seed in range(40)]
    assert np.mean([run.value for run in runs]) >= runs[0].guarantee["factor"] * 10 == pytest.approx(3.67)


@given(
    st.sampled_from([name for name in MONOTONE if name in UNSAMPLED]), st.integers(1, 3), st.booleans(), seeds
)
def test_the_upper_bound_is_never_below_the_optimum(name, k, starting, seed):
    items, options, value = instance(name, 14, seed)
    start = [12, 13] * starting
    result = select(items[:12], k, initial=items[12:] * starting, block_size=4, certify=True, **options)
    best = optimum(lambda picks: value(picks + start), 12, k) - value(start)
    assert result.value - 1e-5 <= best <= result.upper_bound + 1e-5  # Distances are taken in float32.


def test_prices_certify_what_gains_alone_cannot():
    # Any two of these sets cover 11, and the two largest gains against any prefix promise more.
    sets = [{*range(5), *range(10 + 3 * i, 13 + 3 * i)} for i in range(30)]
    union = SetFunction(lambda chosen: len(set().union(*chosen)))
    by_prices, by_gains = (select(sets, 2, objective=f, certify=True) for f in ("coverage", union))
    assert (by_prices.value, by_prices.upper_bound, by_gains.upper_bound) == (11, 11, 14)


def test_certifying_exemplars_measures_the_loss_on_every_item():
    rows = np.random.default_rng(0).normal(size=(20_000, 2))
    estimate, exact = (select(rows, 5, block_size=5000, certify=certify) for certify in (False, True))
    distances = ((rows[:, None] - rows[exact.ids]) ** 2).sum(axis=2)
    assert (estimate.estimated, exact.estimated, exact.to_dict()["upper_bound"]) == (True, False, None)
    assert exact.loss == pytest.approx(distances.min(axis=1).mean())
    assert exact.weights == np.bincount(distances.argmin(axis=1)).tolist()


def test_core_sets_of_size_k_stall_near_a_half_and_larger_ones_do_not():
    sets, best = theorem_3_1(12, 600)
    stalled = select(sets, 12, shuffle=True, finish="greedy")
    larger = select(sets, 12, shuffle=True, multiplicity=2, finish="pseudo-greedy")
    assert 0.5 <= stalled.value / best <= 0.65
    assert larger.value / best >= 0.95


@pytest.mark.parametrize("method", ["greedy", "sample"])
def test_small_core_sets_need_a_random_order(method):
    sets, best = theorem_5_1(36, 3600)
    small = {"k": 36, "coreset_size": 4, "compress": method, "block_size": 100}
    assert select(sets, **small).value / best <= 4 / 36
    assert select(sets, shuffle=True, **small).value / best >= math.sqrt(4 / 36)


@given(st.sampled_from(MONOTONE), seeds)
def test_no_finish_does_worse_than_greedy_on_the_same_pool(name, seed):
    items, options, _ = instance(name, 60, seed)
    plain, *others = (
        select(items, 4, coreset_size=8, finish=finish, **options).value
        for finish in ("greedy", "polish", "pseudo-greedy")
    )
    assert min(others) >= plain - 1e-9


def test_pseudo_greedy_finds_what_greedy_misses():
    # Greedy starts with the wide set. Of the candidate's random pairs, one in three leaves it out.
    sets = [{1, 2, 3, 4}, {5, 6, 7, 8}, {2, 3, 4, 5, 6}]
    assert select(sets, 2, finish="greedy").value == 7
    assert {select(sets, 2, finish="pseudo-greedy", seed=seed).value for seed in range(12)} == {7, 8}


def test_pseudo_greedy_starts_from_the_first_core_set():
    # The same trap 128 times, and some single elements to make up a candidate's k + 127 items.
    halves = [set(range(4 * i, 4 * i + 4)) for i in range(256)]
    lures = [set(range(8 * i + 1, 8 * i + 6)) for i in range(128)]
    block, plan = block_and_plan([*halves, *lures, *({2000 + i} for i in range(127))], k=256)
    problem = Problem(block, plan, EvaluationSample(), 256, 2**20, SURPLUS)
    by_greedy, at_random = pseudo_greedy(problem, np.arange(256), 256, np.random.default_rng(0))
    assert (greedy(problem).value, by_greedy.value, len(set(at_random.picks))) == (7 * 128, 8 * 128, 256)


def test_a_blocks_own_solution_wins_where_greedy_on_the_pool_is_worse():
    # The second block's wide set lures greedy away from the first block's perfect pair.
    sets = [{1, 2, 3, 4}, {5, 6, 7, 8}, {1}, {2}, {2, 3, 4, 5, 6}, {3}]
    assert select(sets, 2, block_size=4, finish="greedy").ids == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"multiplicity": 2}, "Pass shuffle=True"),
        ({"coreset_size": 1, "block_size": 50}, "at least 5 blocks .* Pass block_size=20"),
        ({"compress": "sample"}, "coreset_size= below k"),
        ({"objective": "cut", "certify": True}, "monotone"),
        ({"objective": "cut", "finish": "pseudo-greedy"}, "monotone"),
    ],
)
def test_options_that_cannot_work_together_say_what_to_pass(options, message):
    with pytest.raises(InputError, match=message):
        select(instance("coverage", 100).items, 5, **options)
