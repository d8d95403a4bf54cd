"""A peer's side of the purposes. It prints the ids and the seconds of each selection.

    python benchmarks/rivals/purposes.py METHOD K INPUT [EXAMPLES]

EXAMPLES holds several sets of examples. As in submodular.py, a small selection warms the compilers first.
"""

import contextlib
import io
import json
import sys
import time
from typing import Any

import numpy as np
from scipy import sparse
from submodular import keep_apricot_warm, kernel


def maximised(function: Any, k: int, optimizer: str = "LazyGreedy") -> list[int]:
    return [i for i, _ in function.maximize(k, optimizer, show_progress=False)]


def picks(method: str, k: int, rows: Any, examples: Any) -> Any:
    import apricot
    import fpsample
    import submodlib

    if method == "FLQMI":
        similarities = np.maximum(rows @ examples.T, 0)
        kind = submodlib.FacilityLocationVariantMutualInformationFunction
        return maximised(kind(len(rows), len(examples), similarities), k)
    if method == "DisparityMin":
        similarities = kernel("logdet", rows)
        return maximised(submodlib.DisparityMinFunction(len(rows), "dense", similarities), k, "NaiveGreedy")
    if method == "fpsample":
        return fpsample.fps_sampling(rows, k, start_idx=0)
    if method == "fpsample-buckets":
        return fpsample.bucket_fps_kdline_sampling(rows, k, h=7, start_idx=0)
    selection = {
        "MaxCoverage": lambda: apricot.MaxCoverageSelection(k, 3.0, optimizer="lazy"),
        "FeatureBased": lambda: apricot.FeatureBasedSelection(k, "sigmoid", optimizer="lazy"),
        "FacilityLocation": lambda: apricot.FacilityLocationSelection(k, "precomputed", optimizer="lazy"),
    }
    return selection[method]().fit(rows).ranking


if __name__ == "__main__":
    method, k, path, *more = sys.argv[1:]
    data = sparse.load_npz(path) if path.endswith(".npz") else np.load(path)
    draws, runs = np.load(more[0]) if more else [None], []
    keep_apricot_warm()
    with contextlib.redirect_stdout(io.StringIO()):
        picks(method, 5, data[:300, :300] if method == "FacilityLocation" else data[:300], draws[0])
        for draw in draws:
            start = time.perf_counter()
            ids = list(map(int, picks(method, int(k), data, draw)))
            runs.append({"seconds": time.perf_counter() - start, "ids": ids})
    print(json.dumps(runs))
