"""Picking like some examples or unlike others, spread out, or until a share is reached."""

import math
from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from plain import greedy, instance, random_sets
from scipy import sparse

from streamcore import InputError, Selector, select


def clusters(width, seed=0):
    """Ten clusters of 80 points, sorted, and a way to draw new points of some of them."""
    random = np.random.default_rng(seed)
    centres, labels = 10 * random.normal(size=(10, width)), np.repeat(np.arange(10), 80)

    def draw(labels):
        return centres[labels] + random.normal(size=(len(labels), width))

    return draw(labels), labels, draw


def radius(rows, centres):
    return np.linalg.norm(rows[:, None] - centres, axis=2).min(axis=1).max()


def covered(sets, ids):
    return len(set().union(*(sets[i] for i in ids)))


def merged(halves, **options):
    first, second = Selector(**options), Selector(**options)
    first.update(halves[0])
    second.update(halves[1])
    first = Selector.from_bytes(first.to_bytes())
    first.merge(Selector.from_bytes(second.to_bytes()))
    return first.result()


@pytest.mark.parametrize(("width", "each"), [(3, 4), (40, 4), (40, 1)])
@pytest.mark.parametrize("run", [{}, {"block_size": 300}], ids=str)
def test_picks_are_shared_among_the_examples_and_hold_no_copies(width, each, run):
    rows, labels, draw = clusters(width)
    copies = np.tile(rows, (3, 1)) + 1e-4 * np.random.default_rng(1).normal(size=(2400, width))
    ids = np.array(select(copies, 30, like=draw(np.repeat([2, 5, 7], each)), **run).ids) % 800
    assert len(set(ids)) == 30
    assert sorted(set(labels[ids])) == [2, 5, 7] and min(Counter(labels[ids]).values()) >= 7


def test_one_example_gives_its_nearest_neighbours():
    rows, _, draw = clusters(3)
    example = draw([4]) + 1000
    nearest = np.argsort(np.linalg.norm(rows + 1000 - example, axis=1))[:5]
    assert select(rows + 1000, 5, like=example).ids == nearest.tolist()


@pytest.mark.parametrize("shift", [0, 30, 1000])
def test_likeness_in_float32_does_not_depend_on_where_the_origin_is(shift):
    rows, _, draw = clusters(40)
    rows, like = (np.round(each * 64) / 64 for each in (rows, draw([2, 2, 5, 5])))
    exact = select(rows, 20, like=like)
    moved = select((rows + shift).astype(np.float32), 20, like=(like + shift).astype(np.float32))
    assert (moved.ids, moved.value) == (exact.ids, pytest.approx(exact.value, rel=1e-4))


def test_apart_is_the_least_distance_between_picks():
    rows, _, draw = clusters(3)
    result = select(rows, 12, like=draw([1, 1, 2]), params={"apart": 1.5})
    assert min(np.linalg.norm(rows[a] - rows[b]) for a, b in combinations(result.ids, 2)) > 1.5
    assert result.guarantee["factor"] is None
    assert select(rows, 12, like=draw([1]), params={"apart": 0}).guarantee["factor"] == 0.632


def test_texts_are_picked_for_the_examples_words_and_not_for_their_length():
    long = "the card was lost " + " ".join(f"word{i}" for i in range(50))
    texts = [
        long,
        "the weather is fine",
        "I lost my card",
        "i lost my CARD!",
        "my card was stolen",
        "nothing",
    ]
    assert select(texts, 3, like=["my card is lost", "the card was stolen"]).ids[:2] == [4, 2]
    assert select(texts, 6, like=["my card is lost"]).gains[-2:] == [0, 0]


def test_sets_that_differ_in_one_element_of_a_hundred_are_copies():
    sets = [set(range(100)), set(range(1, 101)), set(range(60, 160))]
    assert select(sets, 2, like=[set(range(90))]).ids == [0, 2]


def test_sparse_rows_are_compared_by_their_numbers():
    rows = sparse.csr_array([[1.0, 9.0], [9.0, 1.0]])
    assert select(rows, 1, like=sparse.csr_array([[5.0, 1.0]])).ids == [1]


def test_facility_with_examples_is_their_best_picks_plus_each_picks_best_example():
    rows, like = np.random.default_rng(0).normal(size=(2, 30, 3))
    similarities = (1 + ((rows[:, None] - like) ** 2).sum(axis=2) / 2) ** -3

    def value(picks):
        return similarities[picks].max(axis=0, initial=0).sum() + 0.5 * similarities[picks].max(axis=1).sum()

    params = {"bandwidth": 2, "relevance": 0.5}
    result = select(rows, 5, like=like, objective="facility", params=params, finish="greedy", block_size=30)
    assert (result.ids, result.value) == (greedy(value, 30, 5), pytest.approx(value(result.ids)))


def test_a_cuts_redundancy_is_what_an_edge_between_picks_costs():
    weights = np.array(instance("cut", 12).items) * (1 - np.eye(12))
    result = select(weights, 4, objective="cut", params={"redundancy": 0.25})
    inner = weights[np.ix_(result.ids, result.ids)].sum()
    assert inner > 0 and result.value == pytest.approx(weights[result.ids].sum() - 0.25 * inner)


def test_a_plain_parameter_in_a_mix_goes_where_it_always_went():
    rows = [{"a": [1, 2], "b": [1, 2]}] * 3
    mix, params = ["1:coverage:a", "1:features:b"], {"cap": 3, "weights": {1: 10}}
    assert select(rows, 3, mix=mix, params=params).value == 11 + 6
    assert select(rows, 3, mix=mix, params=params | {"a.cap": 2, "b.weights": {2: 0}}).value == 22 + 3


@pytest.mark.parametrize("name", ["coverage", "features sqrt", "logdet", "facility"])
def test_an_item_counts_for_what_it_adds_beyond_those_to_avoid(name):
    items, options, value = instance(name, 40)
    avoided = greedy(value, 40, 3)
    result = select(items, 4, unlike=[items[i] for i in avoided], block_size=40, finish="greedy", **options)
    assert result.ids == greedy(value, 40, 4, avoided)


def test_exemplars_leave_out_the_clusters_to_avoid():
    rows, labels, draw = clusters(40)
    assert set(labels[select(rows, 8, unlike=draw([3, 3, 6]), shuffle=True).ids]) == set(range(10)) - {3, 6}


def test_picks_like_some_examples_keep_to_the_far_side_from_others():
    rows = np.linspace(-3, 3, 601)[:, None]
    like, unlike = np.array([[-0.5], [0.5]]), np.array([[0.7], [0.3]])
    right = [(rows[select(rows, 20, like=like, **more).ids] > 0).mean() for more in ({}, {"unlike": unlike})]
    assert right[0] == 0.5 and right[1] <= 0.2


@pytest.mark.parametrize(
    "purpose", [{"like": [{1, 2, 3}, {7, 8}]}, {"unlike": [{1, 2, 3}]}, {"until": 0.6}], ids=str
)
def test_each_purpose_keeps_to_budgets_quotas_and_initial_items_through_a_merge(purpose):
    sets = random_sets(np.random.default_rng(0), 300, 60)
    rows = [{"set": sorted(members), "cost": 1 + i % 4, "group": i % 3} for i, members in enumerate(sets)]
    limits = {"cost_column": "cost", "budget": 9, "group_column": "group", "per_group": 2}
    options = purpose | limits | {"block_size": 50, "initial": rows[:20]}
    for name in purpose.keys() & {"like", "unlike"}:
        options[name] = [{"set": sorted(members), "cost": 1, "group": 0} for members in purpose[name]]
    whole, joined = select(rows, **options), merged([rows[:150], rows[150:]], **options)
    assert joined.value == pytest.approx(whole.value, rel=0.1) and joined.value > 0
    assert (
        joined.cost <= 9 and max(Counter(i % 3 for i in joined.ids).values()) <= 2 and min(joined.ids) >= 20
    )


def test_streams_with_other_examples_do_not_merge():
    first, same, other = (Selector(1, like=like) for like in ([{1}, {2}], [{2}, {1}], [{1}, {3}]))
    for selector in (first, same, other):
        selector.update([{1, 2}])
    first.merge(same)
    with pytest.raises(InputError, match=r"different problems.* like="):
        first.merge(other)


def test_examples_are_read_by_the_names_of_the_inputs_columns():
    frame = pd.DataFrame({"a": [0.5, 9.5], "b": [9.5, 0.5]})
    selector = Selector(1, like=frame[["b", "a"]][1:])
    selector.update(frame)
    assert selector.result().ids == select(frame, 1, like=frame[["b", "a"]][1:]).ids == [1]


@pytest.mark.parametrize("like", [["my card is lost"], [{"text": "my card is lost"}]], ids=str)
@pytest.mark.parametrize("named", [{}, {"column": "text"}], ids=str)
def test_examples_need_no_id_or_cost_and_may_be_bare_texts(like, named):
    frame = pd.DataFrame({"name": [7, 8], "text": ["it may rain today", "I lost my card"], "cost": [1, 2]})
    options = {"like": like, "id_column": "name", "cost_column": "cost", "budget": 2, **named}
    selector = Selector(1, **options)
    selector.update(frame)
    assert select(frame, 1, **options).ids == selector.result().ids == [8]


@pytest.mark.parametrize("width", [2, 30])
def test_one_block_is_farthest_point_sampling(width):
    rows, picks = np.random.default_rng(0).normal(size=(700, width)), [0]
    distances = np.linalg.norm(rows[:, None] - rows, axis=2)
    while len(picks) < 200:
        picks.append(distances[picks].min(axis=0).argmax())
    result = select(rows, 200, objective="spread")
    assert (result.ids, result.estimated, result.guarantee["factor"]) == (picks, False, 2)
    assert result.radius == result.radius_bound == pytest.approx(radius(rows, rows[picks]))


@pytest.mark.parametrize(("width", "dtype"), [(1, float), (2, np.float32), (3, float), (8, np.float32)])
@pytest.mark.parametrize("held", [0, 3])
def test_many_points_in_few_dimensions_are_sampled_exactly_with_ties_and_repeats(width, dtype, held):
    rows = np.random.default_rng(width).integers(-9, 9, (5000, width)).astype(dtype)
    rows[77] = 500
    initial, picks, gains = rows[:held] + 0.5, [], []
    squares = ((rows[:, None] - initial) ** 2).sum(axis=2).min(axis=1, initial=np.inf)
    while len(picks) < 400:
        picks.append(squares.argmax())
        gains.append(math.sqrt(squares.max()))
        squares = np.minimum(squares, ((rows - rows[picks[-1]]) ** 2).sum(axis=1))
        squares[picks[-1]] = -1
    result = select(rows, 400, objective="spread", initial=initial if held else None)
    assert (result.ids, result.gains[1:]) == (picks, pytest.approx(gains[1:]))
    assert result.radius == pytest.approx(math.sqrt(squares.max()))


@pytest.mark.parametrize(
    "run", [{"coreset_size": 2, "block_size": 6}, {"coreset_size": 3, "levels": 2}], ids=str
)
def test_the_radius_is_within_its_bound_and_its_factor_in_any_order(run):
    for seed in range(15):
        rows = np.sort(np.random.default_rng(seed).normal(size=(30, 2)), axis=0)
        best = min(radius(rows, rows[list(pair)]) for pair in combinations(range(30), 2))
        options = {"k": 2, "objective": "spread", **run}
        one_pass, certified = select(rows, **options), select(rows, certify=True, **options)
        for result in (one_pass, certified, merged([rows[:20], rows[20:]], **options)):
            true = radius(rows, rows[result.ids])
            assert result.radius - 1e-9 <= true <= result.radius_bound + 1e-9
            assert result.radius_bound <= result.guarantee["factor"] * best
        assert (one_pass.estimated, certified.estimated) == (True, False)
        assert certified.radius == pytest.approx(radius(rows, rows[certified.ids]))


def test_blocks_come_near_the_offline_radius():
    rows = np.random.default_rng(0).random((6000, 3))
    streamed, offline = (select(rows, 30, objective="spread", block_size=size) for size in (1000, 6000))
    assert streamed.blocks == 6 and radius(rows, rows[streamed.ids]) <= 1.1 * offline.radius


def test_spread_starts_from_initial_items_and_keeps_to_quotas():
    rows = np.arange(101.0)[:, None]
    result = select(rows, 2, objective="spread", initial=rows[[0, 60]])
    assert (result.ids, result.gains, result.radius) == ([100, 30], [40, 30], 20)
    table = {"x": rows, "g": np.arange(101) // 90}
    result = select(table, objective="spread", group_column="g", per_group=2, block_size=30, certify=True)
    assert Counter(i // 90 for i in result.ids) == {0: 2, 1: 2}
    assert (result.radius, result.guarantee["factor"]) == (radius(rows, rows[result.ids]), None)


def test_spread_by_cosine_ignores_lengths():
    rows = np.array([[1.0, 0], [1e30, 1], [0, 1e-3]])
    result = select(rows, 2, objective="spread", params={"metric": "cosine"})
    assert (result.ids, result.gains[1]) == ([0, 2], pytest.approx(math.sqrt(2)))


@pytest.mark.parametrize("share", [0.3, 0.95, 1])
@pytest.mark.parametrize("run", [{}, {"block_size": 40}, {"levels": 3, "shuffle": True}], ids=str)
def test_until_stops_at_the_pick_that_reaches_the_share_of_the_whole_stream(share, run):
    sets = random_sets(np.random.default_rng(0), 400, 300)
    whole, left, offline = covered(sets, range(400)), list(sets), 0
    while whole - covered(left, range(400)) < share * whole:
        best = max(left, key=len)
        left, offline = [members - best for members in left], offline + 1
    result = select(sets, until=share, **run)
    assert covered(sets, result.ids[:-1]) < share * whole <= covered(sets, result.ids) == result.value
    assert (result.reached, result.k) == (pytest.approx(result.value / whole), None)
    assert len(result.ids) <= 1.04 * offline and not result.notices


@pytest.mark.parametrize("name", ["features sqrt", "coverage saturated", "facility", "events"])
def test_until_knows_the_whole_value_of_other_objectives(name):
    items, options, value = instance(name, 200)
    result = merged([items[:90], items[90:]], until="90%", block_size=30, **options)
    assert value(result.ids[:-1]) < 0.9 * value(range(200)) <= value(result.ids)
    assert result.reached == pytest.approx(value(result.ids) / value(range(200)))


def test_until_under_k_says_how_far_it_came():
    sets = [{i} for i in range(100)]
    short, enough = (select(sets, k, until="50%", block_size=30) for k in (10, 80))
    assert (len(short.ids), short.reached, len(enough.ids), enough.notices) == (10, 0.1, 50, [])
    assert "reach only 10%" in short.notices[0]


def test_until_under_a_budget_reaches_the_share_cheaply():
    rows = [{"set": [1, 2, 3], "cost": 9}, *({"set": [i], "cost": 1} for i in (1, 2, 3))]
    assert select(rows, until="100%", cost_column="cost", budget=20).cost == 3
    assert merged([rows[:2], rows[2:]], until="100%", cost_column="cost").cost == 3


@pytest.mark.parametrize("costs", [{}, {"cost_column": "cost"}], ids=str)
@pytest.mark.parametrize("share", [0.9, 1])
def test_until_keeps_no_pick_that_could_be_left_out(share, costs):
    for seed in range(10):
        sets = random_sets(np.random.default_rng(seed), 300, 200)
        rows = [{"set": sorted(members), "cost": 1 + i % 9} for i, members in enumerate(sets)]
        ids, target = select(rows, until=share, column="set", **costs).ids, share * covered(sets, range(300))
        assert max(covered(sets, set(ids) - {pick}) for pick in ids) < target <= covered(sets, ids)


def test_until_with_costs_and_no_budget_works_on_vectors():
    rows, labels, _ = clusters(40)
    result = select({"x": rows, "c": 1 + labels % 2}, 30, until="90%", cost_column="c")
    assert result.cost == sum(1 + labels[result.ids] % 2) and len(set(labels[result.ids])) >= 9


def test_until_keeps_the_exemplars_that_take_away_the_share_of_the_loss():
    rows, _, _ = clusters(40)
    result = select(rows, 30, until="95%", shuffle=True)
    squares = ((rows[:, None] - rows[result.ids]) ** 2).sum(axis=2)
    losses = np.minimum.accumulate(squares, axis=1).mean(axis=0)
    assert losses[-1] <= 0.05 * losses[0] < losses[-2] and len(result.ids) == len(result.records) == 10
    assert [result.loss, result.reached] == pytest.approx([losses[-1], 1 - losses[-1] / losses[0]], rel=1e-3)
    assert result.weights == [80] * 10


def test_a_cover_that_outgrows_the_memory_is_refused():
    with pytest.raises(InputError, match=r"until= has to keep .* Raise memory="):
        select(({i} for i in range(30_000)), 5, until="1%", memory="1MB")


TABLE = {"x": np.eye(3), "c": [1, 2, 3]}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.eye(3), {"like": np.eye(2)}, "vectors of 3 numbers.*vectors of 2 numbers"),
        (np.eye(3), {"unlike": np.eye(2)}, "vectors of 3 numbers.*vectors of 2 numbers"),
        (np.eye(3), {"like": np.empty((0, 3))}, "like= holds no examples"),
        (np.eye(3), {"like": [0, 1]}, "like=: .* not their positions"),
        (np.eye(3), {"like": np.eye(3), "objective": "logdet"}, "logdet cannot aim .* Leave out objective="),
        (np.eye(3), {"like": np.eye(3), "certify": True}, "near-copies"),
        (np.eye(3), {"objective": "likeness"}, "needs examples. Pass like="),
        (np.eye(3), {"objective": "facility", "params": {"metric": "cosine"}}, "only with like="),
        (TABLE, {"like": TABLE, "mix": ["1:exemplars:x"]}, "cannot be used with mix="),
        (TABLE, {"objective": "spread", "cost_column": "c", "budget": 2}, "budget= .* radius"),
        (TABLE, {"objective": "spread", "score_column": "c"}, "score_column= .* radius"),
        (np.eye(3), {"objective": "spread", "until": 0.5}, "until= has no meaning for spread"),
        (np.eye(3), {"objective": "cut", "until": 0.5}, "more picks can lower"),
        (np.eye(3), {"k": None, "until": 0.5}, "Pass k= as an upper limit"),
        (np.eye(3), {"until": 95}, "a share such as 95% or 0.95, not 95"),
        ([{1}], {"until": 0.5, "certify": True}, "cannot be used with until="),
        ([{1}], {"params": {"cap": 1.5}}, "cap must be a whole number"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(data, options, message):
    with pytest.raises(InputError, match=message):
        select(data, **{"k": 1} | options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [0, 1e-310])
def test_points_that_can_hardly_be_told_apart_still_give_k_picks(size):
    result = select(size * np.random.default_rng(0).normal(size=(3000, 2)), 50, objective="spread")
    assert (result.ids, result.radius) == (list(range(50)), 0)
