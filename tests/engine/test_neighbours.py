"""`exemplars` among near neighbours, against plain greedy and distances taken one by one."""

from collections import Counter
from functools import cache

import numpy as np
import pytest

from benchmarks import reference
from benchmarks.data import mixture
from streamcore import Selector, select
from streamcore.compute.search import NearestIndex

SMALL = "8MB"  # So little memory makes several regions of the data below.


@cache
def sorted_rows():
    rows = mixture(6000, 24)
    return rows[np.argsort(rows[:, 0])]


@cache
def greedy_picks():
    return reference.greedy_exemplars(sorted_rows(), 1800)


def distances(rows, centres):
    return reference.distances(rows.astype(float), centres.astype(float))


def loss(rows, ids):
    return distances(rows, rows[ids]).min(axis=1).mean()


@pytest.mark.parametrize("k", [60, 600, 1800])
@pytest.mark.parametrize(("memory", "allowed"), [(None, 1.005), (SMALL, 1.035)])
def test_the_loss_is_that_of_offline_greedy_in_any_order(k, memory, allowed):
    rows = sorted_rows()
    result = select(rows, k, memory=memory)
    assert len(set(result.ids)) == k
    assert loss(rows, result.ids) <= allowed * loss(rows, greedy_picks()[:k])
    assert result.guarantee["factor"] is None
    assert (result.blocks > 1) == (memory is not None)
    assert result.loss == pytest.approx(loss(rows, result.ids), rel=0.03)
    assert sum(result.weights) == len(rows)
    assert result.gains == sorted(result.gains, reverse=True)
    diagonal = np.square(np.ptp(rows.astype(float), axis=0)).sum()
    assert result.value == pytest.approx(diagonal - result.loss)


def test_a_result_that_is_not_estimated_is_exact():
    rows = sorted_rows()
    result = select(rows, 300)
    far = distances(rows, rows[result.ids])
    assert not result.estimated
    assert result.loss == pytest.approx(far.min(axis=1).mean(), rel=1e-5)
    assert result.weights == np.bincount(far.argmin(axis=1)).tolist()
    falls = -np.diff(np.minimum.accumulate(far, axis=1).mean(axis=0))
    assert result.gains[1:] == pytest.approx(falls, rel=1e-3, abs=1e-5)


def test_the_first_picks_are_a_good_subset_too():
    rows = sorted_rows()
    first = select(rows, 1800).ids[:100]
    assert loss(rows, first) < 1.1 * loss(rows, greedy_picks()[:100])


@pytest.mark.parametrize("memory", [None, SMALL, "5MB"])
def test_the_ids_do_not_depend_on_batches_workers_or_the_disk(memory):
    rows = sorted_rows()
    expected = select(rows, 600, memory=memory, workers=1)
    assert select(iter(rows), 600, memory=memory, workers=3, shuffle=True).ids == expected.ids
    selector = Selector(600, memory=memory)
    for part in np.split(rows, [1, 700, 4500]):
        selector.update(part)
        selector = Selector.from_bytes(selector.to_bytes())
    result = selector.result()
    assert result.ids == expected.ids
    assert np.array_equal(result.records, rows[result.ids])


def test_a_stream_too_long_to_hold_is_cut_into_blocks_and_beats_k_means():
    from sklearn.cluster import KMeans

    rows = np.random.default_rng(0).normal(size=(60_000, 3)).astype(np.float32)
    result = select(iter(rows), 20, memory=SMALL)
    centres = (
        KMeans(20, init="random", n_init=1, max_iter=10, random_state=0).fit(rows[:5120]).cluster_centers_
    )
    assert result.blocks > 1 and result.peak_items < len(rows)
    assert loss(rows, result.ids) < loss(rows, distances(centres, rows).argmin(axis=1))
    assert select(rows, 20, memory=SMALL, workers=1).ids == select(rows, 20, memory=SMALL).ids


@pytest.mark.parametrize("memory", [None, SMALL])
def test_copies_are_picked_only_when_every_distinct_row_is(memory):
    random = np.random.default_rng(0)
    distinct = random.normal(size=(300, 24))
    which = np.append(np.arange(300), np.zeros(7700, int))
    result = select(distinct[which], 1000, memory=memory)
    assert len(set(result.ids)) == 1000
    assert set(which[result.ids]) == set(range(300))
    assert result.loss == pytest.approx(0, abs=1e-9)
    assert select(np.ones((6000, 3)), 10, memory=memory).weights[:1] != [0]


def test_small_tight_clusters_far_from_everything_each_get_a_pick():
    random = np.random.default_rng(0)
    outposts = 1e3 * random.normal(size=(20, 3))
    rows = np.vstack([random.normal(size=(5000, 3)), np.repeat(outposts, 50, axis=0)]) + 1e6
    rows += 1e-3 * random.normal(size=rows.shape)
    for k in (40, 2000):
        ids = np.array(select(rows, k).ids)
        assert sorted((ids[ids >= 5000] - 5000) // 50) == list(range(20))


def test_streets_are_told_apart_in_cities_a_world_apart():
    random = np.random.default_rng(0)
    towns = [random.uniform(-90, 90, 2) + 0.02 * random.normal(size=(1000, 2)) for _ in range(5)]
    ids, rows = select(np.vstack(towns), 500).ids, np.vstack(towns)
    centred = [town - town.mean(axis=0) for town in towns]
    assert loss(rows, ids) < np.mean([loss(town, reference.greedy_exemplars(town, 100)) for town in centred])


@pytest.mark.parametrize("memory", [None, SMALL])
def test_picks_add_to_an_initial_set(memory):
    rows, had = sorted_rows(), greedy_picks()[:600]
    result = select(rows, 600, initial=rows[had], memory=memory)
    after = loss(rows, had + result.ids)
    assert not set(had) & set(result.ids)
    assert after < 1.03 * loss(rows, greedy_picks()[:1200])
    assert (result.loss, result.value) == pytest.approx((after, loss(rows, had) - after), rel=0.05)


@pytest.mark.parametrize("memory", [None, SMALL])
def test_quotas_are_filled_and_budgets_kept(memory):
    rows, random = sorted_rows(), np.random.default_rng(0)
    # The groups come one after another, and the last is rare.
    groups, costs = np.minimum(np.arange(6000) // 1990, 3), random.uniform(1, 3, 6000)
    table = {"x": rows, "group": groups, "cost": costs}
    by_group = select(table, column="x", group_column="group", per_group=100, memory=memory)
    assert Counter(groups[by_group.ids]) == {0: 100, 1: 100, 2: 100, 3: 30}
    assert loss(rows, by_group.ids) < 1.03 * loss(rows, greedy_picks()[:300])

    by_cost = select(table, column="x", cost_column="cost", budget=900, memory=memory)
    assert 897 < costs[by_cost.ids].sum() == pytest.approx(by_cost.cost) and by_cost.cost <= 900
    blind = np.array(greedy_picks())[np.cumsum(costs[greedy_picks()]) <= 900]
    assert loss(rows, by_cost.ids) < loss(rows, blind)


def test_scores_are_weighed_against_the_loss():
    rows, scores = sorted_rows(), np.random.default_rng(0).random(6000)
    table = {"x": rows, "score": scores}
    plain, scored = (select(table, 300, column="x", score_column="score", score_weight=w) for w in (0, 0.05))

    def worth(ids):
        return 0.05 * scores[ids].sum() - loss(rows, ids)

    assert worth(scored.ids) > worth(plain.ids) + 1
    assert scored.value - worth(scored.ids) == pytest.approx(plain.value + plain.loss)


def test_merged_halves_come_near_one_run():
    rows = np.random.default_rng(0).permutation(sorted_rows())
    first, second = Selector(1500), Selector(1500)
    first.update(rows[:3000])
    second.update(rows[3000:])
    first.merge(second)
    assert loss(rows, first.result().ids) < 1.05 * loss(rows, select(rows, 1500).ids)


@pytest.mark.parametrize("kind", ["clustered", "noise"])
def test_the_index_finds_the_nearest_target_99_times_in_100(kind):
    rows = mixture(9000, 24) if kind == "clustered" else np.random.default_rng(0).normal(size=(9000, 48))
    points, targets = np.split(rows.astype(np.float32), [6000])
    found, far = NearestIndex(targets).nearest(points)
    truth = distances(points, targets)
    assert (found == truth.argmin(axis=1)).mean() >= 0.99
    assert far == pytest.approx(truth[np.arange(6000), found], rel=1e-4)


def test_merged_states_with_a_tiny_sample_go_by_their_clusters_and_report_a_true_loss():
    rows = np.random.default_rng(0).permutation(mixture(12_000, 24))
    halves = [Selector(400, memory="2MB") for _ in range(2)]
    for selector, half in zip(halves, np.split(rows, 2), strict=True):
        selector.update(half)
    halves[0].merge(halves[1])
    result = halves[0].result()
    assert loss(rows, result.ids) < 1.05 * loss(rows, select(rows, 400).ids)
    assert result.loss == pytest.approx(loss(rows, result.ids), rel=0.05)


def planted(labels, width, seed=0):
    random = np.random.default_rng(seed)
    centres = 3 * random.standard_normal((labels.max() + 1, width), np.float32)
    return centres[labels] + random.standard_normal((len(labels), width), np.float32)


@pytest.mark.parametrize("memory", [None, "24MB", "12MB"])
def test_every_plain_cluster_gets_its_pick_though_borders_cut_some(memory):
    labels = np.random.default_rng(1).integers(300, size=30_000)
    rows = planted(labels, 32)
    result = select(rows, 300, memory=memory)
    assert (result.blocks > 3) == (memory is not None)
    assert len(set(labels[result.ids])) == 300
    assert result.loss == pytest.approx(loss(rows, result.ids), rel=0.02)
    assert np.abs(result.weights - np.bincount(labels)[labels[result.ids]]).mean() < 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("k", "memory"), [(10, None), (10, "8MB"), (60, None), (60, "8MB")])
def test_a_topic_of_three_items_in_a_thousand_gets_its_pick(k, memory, seed):
    """At k = 10 the stream is cut into blocks, and at k = 60 it is held."""
    random = np.random.default_rng(seed)
    labels = random.integers(1, k, size=20_000)
    labels[random.permutation(20_000)[:60]] = 0
    assert 0 in labels[select(planted(labels, 32, seed), k, memory=memory).ids]
