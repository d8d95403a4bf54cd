"""Finishing with many picks: what polish gains, and that the work stays in bounds."""

from collections import Counter

import numpy as np
import pytest

from streamcore import select
from streamcore.algorithms import polish


def zipf_sets(count):
    return [set(row) for row in (np.random.default_rng(0).zipf(1.3, (count, 10)) % 10**6).tolist()]


def covered(items, ids):
    return len(set().union(*(items[i] for i in ids)))


@pytest.fixture
def work_allowed(monkeypatch):
    """What each search among all pairs of picks and items was allowed to read."""
    allowed = []
    swap = polish._swap

    def noting(*arguments):
        allowed.append(arguments[-1])
        swap(*arguments)

    monkeypatch.setattr(polish, "_swap", noting)
    return allowed


def test_thousands_of_picks_get_no_more_work_than_ten_and_still_become_fewer(work_allowed):
    items = zipf_sets(10_000)
    select(items, 10)
    polished = select(items, until=0.99)
    assert len(polished.ids) > 3000 and max(work_allowed) == work_allowed[0]
    assert covered(items, polished.ids) >= 0.99 * covered(items, range(len(items)))
    assert len(polished.ids) < len(select(items, until=0.99, finish="greedy").ids)


@pytest.mark.parametrize(
    "limits",
    [{"k": 300}, {"budget": 400, "cost_column": "cost"}, {"per_group": 2, "group_column": "group"}],
    ids=str,
)
def test_the_sweeps_alone_beat_greedy_within_the_limits(limits, monkeypatch):
    monkeypatch.setattr(polish, "_swap", lambda *_: None)
    items = zipf_sets(3000)
    rows = [{"tags": sorted(tags), "cost": 1 + i % 2 / 10, "group": i % 150} for i, tags in enumerate(items)]
    options = limits | {"column": "tags", "block_size": len(rows)}
    swept = select(rows, **options)
    assert len(set(swept.ids)) == len(swept.ids) <= limits.get("k", len(rows))
    assert covered(items, swept.ids) == swept.value > select(rows, finish="greedy", **options).value
    assert sum(rows[i]["cost"] for i in swept.ids) <= limits.get("budget", np.inf) + 1e-9
    assert max(Counter(rows[i]["group"] for i in swept.ids).values()) <= limits.get("per_group", np.inf)


def test_at_large_k_random_greedy_runs_only_where_greedy_may_lack_its_guarantee(monkeypatch):
    # In each trap, greedy takes node 0 for its edge of 1.01, which spoils the ten unit edges into it.
    trap = np.zeros((12, 12))
    trap[0, 1] = 1.01
    trap[2:, 0] = 1
    assert select(np.kron(np.eye(11), trap), 110, objective="cut", finish="greedy").value > 110 / np.e
    monkeypatch.delattr("streamcore.engines.coreset.finish.random_greedy")
    separate_edges = np.kron(np.eye(150), [[0, 1], [1, 0]])
    assert select(separate_edges, 110, objective="cut").value == 110
