"""The table of choices in docs/internals/engines.md."""

import numpy as np
import plain
import pytest

from streamcore.engines.choose import StreamSize, choose, most_rounds

VECTORS = np.random.default_rng(0).normal(size=(50, 8))
SETS = (np.random.default_rng(0).random((50, 40)) < 0.2).astype(float)


@pytest.mark.parametrize(
    ("objective", "options", "items", "engine", "reason"),
    [
        ("exemplars", {"k": 100}, None, "CoreSetEngine", "never end"),
        ("exemplars", {"k": 100}, 4096, "CoreSetEngine", "so few items"),
        ("exemplars", {"k": 100}, 4097, "RegionEngine", "near it"),
        ("exemplars", {"k": 100}, 102_400, "RegionEngine", "near it"),
        ("exemplars", {"k": 100}, 102_401, "CoreSetEngine", "too many items a pick"),
        ("exemplars", {"k": 100, "levels": 2}, 50_000, "CoreSetEngine", "no other engine"),
        ("coverage", {"k": 100}, 10**6, "CoreSetEngine", "a block fits"),
        ("coverage", {"k": 10**6}, 128 * 10**6, "DiskGreedyEngine", "would not fit"),
        ("coverage", {"k": 10**6}, 129 * 10**6, "CoreSetEngine", "too many items a pick"),
        ("coverage", {"k": 10**6, "memory": "1GB"}, 129 * 10**6, "DiskGreedyEngine", "would not fit"),
    ],
)
def test_each_job_gets_its_engine_and_the_reason(objective, options, items, engine, reason):
    _, plan = plain.block_and_plan(
        SETS if objective == "coverage" else VECTORS, objective=objective, **options
    )
    size = items and StreamSize.by_mean(items, 200 * items, plan)
    choice = choose(plan, size)
    assert type(choice.engine).__name__ == engine and reason in choice.reason
    assert len(choice.engine.rounds) <= most_rounds(plan.options)
