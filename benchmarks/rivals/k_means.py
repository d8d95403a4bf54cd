"""One timed choice of k rows, in a process of its own. It prints the ids and the seconds.

    python benchmarks/rivals/k_means.py LIBRARY FILE.npy K

The peers run ten rounds of k-means, and then take the row nearest each centre. The clock runs from the
array in memory to the ids, and a small run warms each library first.
"""

import json
import os
import sys
import time

import numpy as np


def nearest_rows(rows, centres):
    import faiss

    return faiss.knn(np.ascontiguousarray(centres, np.float32), rows, 1)[1][:, 0]


def by_faiss(rows, k):
    import faiss

    means = faiss.Kmeans(rows.shape[1], k, niter=10, seed=1)
    means.train(rows)
    return nearest_rows(rows, means.centroids)


def by_superkmeans(rows, k):
    from superkmeans import SuperKMeans

    return nearest_rows(rows, SuperKMeans(n_clusters=k, dimensionality=rows.shape[1], iters=10).train(rows))


def by_streamcore(rows, k):
    from streamcore import select

    return select(rows, k).ids


if __name__ == "__main__":
    library, path, k = sys.argv[1:]
    choose, rows = globals()[f"by_{library}"], np.load(path)
    out = os.dup(1)
    os.dup2(2, 1)  # SuperKMeans prints warnings on standard output.
    choose(rows[:30_000].copy(), 20)
    start = time.perf_counter()
    ids = choose(rows, int(k))
    with open(out, "w") as file:
        json.dump({"ids": list(map(int, ids)), "seconds": time.perf_counter() - start}, file)
