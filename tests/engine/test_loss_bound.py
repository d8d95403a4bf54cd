"""`loss_bound`, against trying every subset and against an integer program."""

import tracemalloc
from itertools import combinations

import numpy as np
import pytest
from running import run
from scipy import optimize, sparse

from benchmarks.data import mixture
from streamcore import InputError, evaluate, select
from streamcore.compute.distances import extent_of
from streamcore.connectors.storage.shelf import Shelf
from streamcore.items.batch import Batch
from streamcore.options import Options
from streamcore.plan import Plan
from streamcore.results.answer import no_progress
from streamcore.results.loss_bound import proof


def distances(rows, others, metric="euclidean"):
    """In long double, and from the differences, so that nothing cancels."""
    rows, others = (np.asarray(each, np.longdouble) for each in (rows, others))
    if metric == "cosine":
        rows, others = (each / np.sqrt(np.square(each).sum(axis=1, keepdims=True)) for each in (rows, others))
    return np.square(rows[:, None] - others).sum(axis=2).astype(float)


def best_by_trying_all(far, subsets, ceilings=np.inf):
    return min(np.minimum(far[:, list(subset)].min(axis=1), ceilings).mean() for subset in subsets)


def best_by_integer_program(far, k):
    """A variable says whether j is picked, and another how much of i is served by j."""
    n = len(far)
    identity = sparse.identity(n)
    served_once = sparse.hstack([sparse.csr_matrix((n, n)), sparse.kron(identity, np.ones((1, n)))])
    only_by_picks = sparse.hstack([-sparse.kron(np.ones((n, 1)), identity), sparse.identity(n * n)])
    is_pick = np.append(np.ones(n), np.zeros(n * n))
    constraints = [(served_once, 1, 1), (only_by_picks, -np.inf, 0), (is_pick, k, k)]
    costs = np.append(np.zeros(n), np.minimum(far.reshape(-1) / np.sort(far)[:, 10].mean(), 1e4))
    solved = optimize.milp(costs, constraints=constraints, integrality=is_pick, options={"mip_rel_gap": 0})
    return far[:, solved.x[:n] > 0.5].min(axis=1).mean()


def awkward_rows(kind, count, seed):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(count, 5))
    towns = random.normal(size=(3, 5))[np.arange(count) % 3]
    return {
        "plain": rows,
        "copies": rows[random.integers(count // 2, size=count)],
        "a huge offset": rows + 1e9,
        "a huge offset in float32": (rows + 1e5).astype(np.float32),
        "towns far apart": 1e-6 * rows + towns,
        "one far outlier": np.vstack([rows[1:], 1e5 * rows[:1]]),
        "tiny": 1e-100 * rows,
        "a grid with ties": random.integers(1, 4, size=(count, 2)),
    }[kind]


KINDS = [
    "plain",
    "copies",
    "a huge offset",
    "a huge offset in float32",
    "towns far apart",
    "one far outlier",
    "tiny",
    "a grid with ties",
]


@pytest.fixture
def unclamped(monkeypatch):
    """The raw bounds. A result never shows one above its own loss, which could hide a false one."""
    from streamcore.results import certificate

    found = []

    def noting(*arguments):
        found.append(proof.bound_loss(*arguments))
        return found[-1]

    monkeypatch.setattr(certificate, "bound_loss", noting)
    return found


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_is_never_above_the_best_of_all_subsets(kind, metric, unclamped):
    for k in (1, 3, 4):
        rows = awkward_rows(kind, 12, seed=k)
        best = best_by_trying_all(distances(rows, rows, metric), combinations(range(12), k))
        result = select(rows, k, params={"metric": metric}, certify=True)
        assert 0 <= result.loss_bound <= unclamped[-1] <= best
        # Under cosine, an offset leaves only angles that float64 hardly resolves.
        assert unclamped[-1] >= 0.8 * best - 1e-15 * (metric == "cosine")


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("kind", ["plain", "copies", "a huge offset in float32", "towns far apart"])
def test_the_bound_is_just_below_the_integer_programs_optimum(kind, metric, unclamped):
    rows = awkward_rows(kind, 60, seed=0)
    best = best_by_integer_program(distances(rows, rows, metric), 12)
    select(rows, 12, params={"metric": metric}, certify=True)
    assert 0.97 * best <= unclamped[-1] <= best


@pytest.mark.parametrize(("kind", "k"), [("plain", 2), ("copies", 2), ("towns far apart", 3)])
def test_the_bound_holds_when_only_some_candidates_are_listed(kind, k, unclamped, monkeypatch):
    monkeypatch.setattr(proof, "_LONGEST", 24)
    rows = awkward_rows(kind, 60, seed=0)
    best = best_by_trying_all(distances(rows, rows), combinations(range(60), k))
    select(rows, k, certify=True)
    assert 0.7 * best <= unclamped[-1] <= best


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_allows_for_initial_items_budgets_and_quotas(seed, unclamped):
    random = np.random.default_rng(seed)
    rows, had = random.normal(size=(11, 3)), random.normal(size=(2, 3))
    costs, groups = random.uniform(1, 3, 11), np.append([0, 1, 2], random.integers(3, size=8))
    table, far = {"x": rows, "cost": costs, "group": groups}, distances(rows, rows)
    subsets = [list(each) for size in range(1, 7) for each in combinations(range(11), size)]
    by_cost = [each for each in subsets if costs[each].sum() <= 6]
    by_group = [each for each in subsets if np.bincount(groups[each]).max() <= 1]
    budget, quota = {"cost_column": "cost", "budget": 6}, {"group_column": "group", "per_group": 1}

    select(rows, 3, initial=had, certify=True)
    best = best_by_trying_all(far, combinations(range(11), 3), distances(rows, had).min(axis=1))
    assert 0.95 * best <= unclamped[-1] <= best
    both = [each for each in by_group if each in by_cost and len(each) <= 2]
    for limits, allowed in ((budget, by_cost), (quota, by_group), (budget | quota | {"k": 2}, both)):
        select(table, column="x", certify=True, **limits)
        assert 0.7 * best_by_trying_all(far, allowed) <= unclamped[-1] <= best_by_trying_all(far, allowed)


@pytest.mark.parametrize("k", [100, 1500])
def test_the_picks_of_a_larger_input_are_proven_near_the_best(k):
    result = select(mixture(5000, 24), k, certify=True)
    assert not result.estimated
    assert 0.98 * result.loss <= result.loss_bound < result.loss


def test_a_stream_larger_than_the_memory_gets_the_same_bound_inside_it():
    rows = mixture(6000, 1024)

    def bound(memory):
        batches = (
            Batch(np.arange(at, at + 100), (rows[at : at + 100].copy(),)) for at in range(0, 6000, 100)
        )
        plan = Plan.of(Options.of(k=600, memory=memory, workers=2), Batch(np.arange(9), (rows[:9],)))
        kept = proof.KeptStream.of(batches, plan, Shelf(plan.memory_share_bytes).keep)
        return proof.bound_loss(kept, plan, 600, extent_of(rows), no_progress)

    roomy = bound("64MB")
    tracemalloc.start()
    tight = bound("16MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 2**20 < rows.nbytes
    assert tight == pytest.approx(roomy, rel=0.002)


def test_what_is_not_affordable_is_measured_and_explained(monkeypatch):
    rows = mixture(10_000, 4)
    short = select(rows, 500, memory="4MB", certify=True)
    assert (short.loss_bound, short.estimated) == (None, False)
    assert any("pass memory=" in notice for notice in short.notices)
    monkeypatch.setattr(proof, "MOST_PRODUCTS", 10**9)
    slow = select(rows, 100, certify=True)
    assert (slow.loss_bound, slow.estimated) == (None, False)
    assert any("would take about" in notice for notice in slow.notices)


def test_the_commands_state_the_bound_for_our_picks_and_for_any_others(tmp_path):
    path, first = tmp_path / "rows.npy", tmp_path / "first.txt"
    np.save(path, np.array([[0.0], [1.0], [2.0], [10.0], [11.0], [12.0]]))
    first.write_text("0\n3\n")
    # The best picks are 1 and 11, whose loss is 4/6. That of 0 and 10 is 10/6.
    assert run("select", path, "-k", 2, "--certify", "--json").result["loss_bound"] == pytest.approx(
        4 / 6, rel=1e-3
    )
    assert (
        "certified: no 2 records have a loss more than 0.1% lower"
        in run("select", path, "-k", 2, "--certify").err
    )
    assert "loss_bound" not in run("select", path, "-k", 2, "--json").result
    found = run("evaluate", path, "--picks", first, "--certify", "--json").result
    assert (found["loss"], found["loss_bound"]) == pytest.approx((10 / 6, 4 / 6), rel=1e-3)
    assert (
        b"no 2 records have a loss more than 60.1% lower"
        in run("evaluate", path, "--picks", first, "--certify").out
    )


def test_evaluate_bounds_the_value_of_other_objectives():
    sets = [{1, 2}, {3}, {1, 2, 3, 4}, {5, 6}]
    found = evaluate(sets, [0, 1], certify=True)
    assert (found.value, found.upper_bound, found.loss_bound) == (3, 6, None)
    with pytest.raises(InputError, match="radius"):
        evaluate([[0.0], [1.0]], [0], objective="spread", certify=True)
