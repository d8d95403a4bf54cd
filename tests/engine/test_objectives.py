"""Checks that every objective gets, from the registry, and then each one's own awkward cases."""

import math

import numpy as np
import pytest
from plain import INSTANCES, SET_FUNCTIONS, block_and_plan, greedy, instance

from streamcore import InputError, SetFunction, check_objective, select
from streamcore.algorithms.problem import Problem
from streamcore.algorithms.sample import EvaluationSample, Sample
from streamcore.compute.distances import Space, nearest
from streamcore.objectives import OBJECTIVES

every_objective = pytest.mark.parametrize("name", INSTANCES)


def test_every_registered_objective_has_instances():
    assert {name.split()[0] for name in INSTANCES} == set(OBJECTIVES)


@every_objective
@pytest.mark.parametrize("block_size", [100, 10])
def test_gains_agree_with_the_definition(name, block_size):
    for seed in range(5):
        items, options, value = instance(name, 40, seed)
        result = select(items, 5, block_size=block_size, **options)
        values = [value(result.ids[:size]) for size in range(len(result.ids) + 1)]
        assert result.gains == pytest.approx(np.diff(values), abs=1e-5)
        assert result.value == pytest.approx(values[-1])
        assert result.gains == pytest.approx(sorted(result.gains, reverse=True))


@every_objective
def test_one_block_agrees_with_plain_greedy(name):
    for seed in range(5):
        items, options, value = instance(name, 30, seed)
        result = select(items, 4, block_size=30, finish="greedy", **options)
        expected = greedy(value, 30, 4)
        # Random greedy also runs for cut, and may do better.
        assert result.ids == expected or (name == "cut" and result.value > value(expected))


@every_objective
def test_it_is_submodular_and_as_monotone_as_it_says(name):
    for count in (7, 40):
        items, options, _ = instance(name, count)
        assert check_objective(options.pop("objective", None), items, **options) is None


@pytest.mark.parametrize("name", SET_FUNCTIONS)
def test_polish_leaves_no_swap_that_helps(name):
    for seed in range(3):
        items, options, value = instance(name, 25, seed)
        ids = select(items, 4, block_size=25, **options).ids
        swapped = (
            [*ids[:i], *ids[i + 1 :], new] for i in range(len(ids)) for new in set(range(25)) - set(ids)
        )
        assert max(map(value, swapped)) <= value(ids) + 1e-5


@every_objective
def test_a_restarted_oracle_has_forgotten_its_picks(name):
    items, options, value = instance(name, 12)
    block, plan = block_and_plan(items, k=5, **options)
    problem = Problem(
        block, plan, Sample.of(block, plan).evaluation(99) if plan.sampled else EvaluationSample(), 5, 2**20
    )
    problem.restart(np.array([1, 2, 3]))
    assert problem.solution(np.array([7, 2])).value == pytest.approx(value([7, 2]))


@every_objective
def test_k_above_n_returns_everything_that_does_no_harm(name):
    items, options, value = instance(name, 6)
    ids = select(items, 10, **options).ids
    assert sorted(ids) == list(range(6)) or (name == "cut" and value(ids) > 0)


@pytest.mark.parametrize("objective", ["coverage", "features", "exemplars", "logdet", "spread", "facility"])
def test_duplicates_still_give_k_distinct_ids(objective):
    rows = np.tile([[1.0, 0.0], [0.0, 2.0], [3.0, 3.0]], (200, 1))
    result = select(rows, 20, objective=objective)
    assert len(set(result.ids)) == 20
    assert all(map(math.isfinite, result.gains))


def test_exemplars_survive_a_large_offset_in_float32():
    rows = np.random.default_rng(0).integers(64, size=(300, 3)).astype(np.float32)
    near, far = (select(rows + offset, 5) for offset in (np.float32(0), np.float32(2**23)))
    assert (far.ids, far.loss) == (near.ids, pytest.approx(near.loss))


def test_weights_count_the_items_nearest_to_each_exemplar():
    rows = np.repeat([[0.0], [10.0], [25.0]], [50, 30, 20], axis=0) + np.linspace(0, 1, 100)[:, None]
    result = select(rows, 3, shuffle=True)
    assert dict(zip(np.digitize(result.ids, [50, 80]), result.weights, strict=True)) == {0: 50, 1: 30, 2: 20}


@pytest.mark.parametrize("count", [1, 40, 1500, 3000])
def test_the_lists_of_near_neighbours_agree_with_sorting_all_distances(count):
    random = np.random.default_rng(count)
    # A coarse grid makes ties and equal points, and this order has each candidate beat the earlier ones.
    candidates, sample = (random.integers(-4, 5, (rows, 3)).astype(float) for rows in (3000, 600))
    candidates = candidates[np.argsort(-(candidates**2).sum(axis=1))]
    space = Space.around(sample, np.zeros(3), np.full(3, 1 / 16), cosine=False)
    found, distances = nearest(space, candidates, sample, count, threads=2)
    exact = ((sample[:, None] - candidates) ** 2).sum(axis=2) / 256
    np.testing.assert_allclose(distances[:, ::-1], np.sort(exact)[:, :count], atol=1e-6)
    np.testing.assert_allclose(distances, np.take_along_axis(exact, found.astype(int), axis=1), atol=1e-6)
    assert all(len(set(row)) == count for row in found.tolist())


def test_exemplars_on_lists_of_near_neighbours_do_as_well_as_on_all_distances():
    rows = np.random.default_rng(0).normal(size=(4000, 3))
    tight, roomy = (select(rows, 400, block_size=4000, memory=memory) for memory in ("64MB", "1GB"))
    loss = ((rows[:, None] - rows[tight.ids]) ** 2).sum(axis=2).min(axis=1).mean()
    assert tight.loss == pytest.approx(loss, rel=1e-3)
    assert loss <= 1.01 * roomy.loss


def test_the_early_gains_hold_where_the_distances_to_all_picks_do_not_fit():
    rows = np.random.default_rng(0).normal(size=(20_000, 2))
    result = select(rows, 1500, memory="128MB")
    bound = (np.ptp(rows, axis=0) ** 2).sum()
    for size in (1, 10, 100, 1500):
        loss = ((rows[:5000, None] - rows[result.ids[:size]]) ** 2).sum(axis=2).min(axis=1).mean()
        assert bound - sum(result.gains[:size]) == pytest.approx(loss, rel=0.3)
    assert result.value + result.loss == pytest.approx(bound)
    assert result.gains == sorted(result.gains, reverse=True)
    assert sum(result.weights) == 20_000


def test_the_bandwidth_is_the_mean_squared_distance_among_the_first_records():
    rows = np.random.default_rng(0).normal(size=(1500, 2)) * np.repeat([1, 9], [1024, 476])[:, None]
    expected = ((rows[:1024, None] - rows[:1024]) ** 2).sum() / (1024 * 1023)
    result = select(rows, 3, objective="logdet", shuffle=True)
    assert result.objective["params"] == {"bandwidth": pytest.approx(expected)}


def test_a_users_function_gives_the_built_in_answer():
    items, _, _ = instance("coverage", 60)
    union = SetFunction(lambda sets: len(set().union(*sets)), monotone=True)
    assert select(items, 4, objective=union).ids == select(items, 4).ids


def test_what_goes_wrong_in_a_users_function_reaches_the_user():
    with pytest.raises(ZeroDivisionError):
        select(["a", "b"], 1, objective=SetFunction(lambda items: 1 / len(items)))
    with pytest.raises(InputError, match=r"returned nan for \['b'\]"):
        select(["a", "b"], 1, objective=SetFunction(lambda items: math.nan if "b" in items else 0))


@pytest.mark.parametrize("count", [4, 30])
def test_counter_examples_are_real(count):
    def square(numbers):
        return sum(numbers) ** 2

    found = check_objective(SetFunction(square), list(range(1, count)))
    gains = [square([*held, found.item]) - square(held) for held in (found.smaller, found.larger)]
    assert found.violates == "submodularity"
    assert set(found.smaller) < set(found.larger)
    assert gains == [found.gain, found.later_gain]
    assert gains[0] < gains[1]


def test_monotonicity_is_checked_only_where_it_is_claimed():
    def hill(items):
        return len(items) * (4 - len(items))

    assert check_objective(SetFunction(hill, monotone=True), list("abcd")).violates == "monotonicity"
    assert check_objective(SetFunction(hill, monotone=False), list("abcd")) is None
