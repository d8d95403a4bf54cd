"""Seeded files for the cluster's tests, written a piece at a time."""

import numpy as np


def write_sets(path, count):
    np.savetxt(path, (1_000_000 ** np.random.default_rng(0).random((count, 10))).astype(int), "%d")
    return path


def write_vectors(path, count, width):
    """Points around 200 centres. Like embeddings, they vary in far fewer directions than they have."""
    random, hidden = np.random.default_rng(0), 12
    centres, axes = 2 * random.normal(size=(200, hidden)), random.normal(size=(hidden, width))
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (count, width)}
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, count, 50_000):
            points = centres[random.integers(200, size=min(50_000, count - start))]
            ((points + random.normal(size=points.shape)) @ axes).astype("<f4").tofile(file)
    return path


def same_picks(one, other):
    """Two results, of which only the most items held at once may differ."""
    return one | {"peak_items": 0} == other | {"peak_items": 0}
