"""Distances from products in 16 bits, against float64."""

import os
import subprocess
import sys

import numpy as np
import pytest

from streamcore.compute import cells
from streamcore.compute.lanes import LIST_LENGTHS
from streamcore.compute.search import nearest_by_trying_all


def true_distances(points, targets):
    return np.square(points[:, None].astype(float) - targets).sum(axis=2)


def awkward_points(kind, count, width):
    random = np.random.default_rng(width)
    points = random.normal(size=(count, width))
    if kind == "tight clusters":
        points = 1e-4 * points + random.normal(size=(3, width))[random.integers(3, size=count)]
    elif kind == "copies":
        points = points[random.integers(7, size=count)]
    elif kind == "many scales":
        points *= 10.0 ** random.uniform(-8, 0, (count, 1))
    return (0.01 * points).astype(np.float32)


@pytest.mark.parametrize("kind", ["noise", "tight clusters", "copies", "many scales"])
@pytest.mark.parametrize(("width", "targets"), [(1, 1), (3, 600), (37, 17), (700, 210)])
def test_distances_and_nearest_lists_are_those_of_float64(kind, width, targets):
    points = awkward_points(kind, 101 + targets, width)
    points, others = points[:101], points[101:]
    rows = np.arange(len(points))
    truth = true_distances(points, others)
    assert cells.distances_to_all(points, rows, others) == pytest.approx(truth, rel=0.03, abs=0)
    for length in LIST_LENGTHS:
        lists = nearest_by_trying_all(points, rows, others, length)
        listed = lists.targets[:, :targets]
        assert (listed >= 0).all() and (lists.targets[:, targets:] == -1).all()
        assert all(len(set(row)) == len(row) for row in listed.tolist())
        found = np.take_along_axis(truth, listed, axis=1)
        assert found == pytest.approx(np.sort(truth)[:, :length], rel=0.03, abs=0)


def test_a_distance_does_not_depend_on_the_other_rows():
    points = awkward_points("noise", 500, 50)
    together = cells.distances_to_all(points, np.arange(500), points[:40])
    for row in (0, 13, 499):
        assert np.array_equal(cells.distances_to_all(points, np.array([row]), points[:40])[0], together[row])


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="it names an x86 processor")
def test_a_processor_without_wide_registers_finds_the_same_targets(tmp_path):
    points = awkward_points("noise", 300, 50)
    np.save(tmp_path / "points.npy", points)
    code = (
        "import numpy as np; from streamcore.compute.cells import nearest_centres; "
        "p = np.load('points.npy'); np.save('found.npy', nearest_centres(p, np.arange(200), p[200:]))"
    )
    plain = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | plain, check=True)
    assert np.array_equal(
        np.load(tmp_path / "found.npy"), true_distances(points[:200], points[200:]).argmin(axis=1)
    )
