"""Details of compressing, merging and finishing that a whole run's value is too blunt to show."""

import numpy as np
import pytest
from plain import block_and_plan

from streamcore import InputError, Selector, select
from streamcore.algorithms.sample import Sample
from streamcore.engines.coreset.steps import compress, merge, promote


def kept(items, **options):
    return compress(*block_and_plan(items, **options)).parts[0].items.keys.tolist()


def test_threshold_greedy_takes_the_first_item_above_its_threshold():
    # After the set of 100, the threshold halves to 50, which the earlier and smaller set passes too.
    sets = [set(range(60)), set(range(100, 190)), set(range(200, 300))]
    assert (kept(sets, k=2), kept(sets, k=2, compress="threshold", epsilon=0.5)) == ([1, 2], [0, 2])


def test_a_small_core_set_is_random_picks_of_greedys_or_else_just_the_large_ones():
    sets = [set(range(100, 200)), *({i} for i in range(20))]
    drawn = [kept(sets, k=8, coreset_size=2, compress="sample", seed=seed) for seed in range(80)]
    assert 25 <= drawn.count([0]) <= 55
    assert {item for picks in drawn if len(picks) == 2 for item in picks} == set(range(8))


def test_an_item_in_several_blocks_counts_once():
    result = select(np.random.default_rng(0).random((500, 2)), 4, shuffle=True, multiplicity=3)
    assert result.items == sum(result.weights) == 500


def test_a_higher_level_weighs_each_pick_by_the_items_that_it_stands_for():
    block, plan = block_and_plan(np.repeat([[0.0], [8.0], [9.0], [10.0]], [970, 10, 10, 10], axis=0), k=1)
    core_sets = [
        compress(block[start:stop], plan) for start, stop in ((0, 970), (970, 980), (980, 990), (990, 1000))
    ]
    (part,) = promote(merge(core_sets, plan), plan, 2).parts
    assert (part.items.data[0].tolist(), part.member_counts.tolist()) == ([[0]], [1000])


def test_a_merged_sample_favours_no_part_of_the_stream():
    block, plan = block_and_plan(np.arange(4000.0)[:, None], k=1)
    thin, whole = Sample.of(block[:2000], plan).thin(100, 2000), Sample.of(block[2000:], plan)
    for size in (200, 4000):
        (rows,) = Sample.merge([thin, whole], size).smallest(size).rows
        assert np.bincount(rows[:, 0].astype(int) // 1000) / len(rows) == pytest.approx([0.25] * 4, abs=0.08)


def test_a_certified_loss_is_exact_when_it_is_measured_in_slices():
    rows = np.linspace(0, 1, 20_000)[:, None] ** 4
    result = select(rows, 5, shuffle=True, certify=True, memory="1MB")
    assert result.loss == pytest.approx(((rows - rows[result.ids].T) ** 2).min(axis=1).mean(), rel=1e-4)


def test_three_tenths_fit_a_budget_of_three_tenths():
    rows = [{"set": [i], "cost": 0.1} for i in range(5)]
    assert select(rows, cost_column="cost", budget=0.3).ids == [0, 1, 2]


def test_what_is_left_of_a_budget_after_a_swap_is_spent():
    # Greedy buys the first two. Once the third has replaced the first, the last adds something and fits.
    sets, costs = [{0, 2, 3, 5, 6, 10, 11}, {0, 3}, {2, 4, 5, 7, 8, 9}, {0, 6}], [5, 1, 6, 2]
    rows = [{"set": list(elements), "cost": cost} for elements, cost in zip(sets, costs, strict=True)]
    plain, polished = (select(rows, cost_column="cost", budget=10, finish=f) for f in ("greedy", "polish"))
    assert (plain.value, polished.value) == (7, 9)


@pytest.mark.parametrize(
    ("ours", "theirs", "hint"),
    [
        ({"initial": [{1}]}, {"initial": [{2}]}, "the same initial="),
        ({}, {"initial": [{2}]}, "no initial="),
        ({"params": {"weights": {1: 2}}}, {"params": {"weights": {1: 3}}}, "weights"),
    ],
)
def test_streams_that_start_from_other_items_or_weights_do_not_merge(ours, theirs, hint):
    first, second = Selector(1, **ours), Selector(1, **theirs)
    first.update([{1, 2}])
    second.update([{3}])
    with pytest.raises(InputError, match=hint):
        first.merge(second)
