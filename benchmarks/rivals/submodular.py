"""One timed selection by one library, in a process of its own. It prints the ids and the seconds.

    python benchmarks/rivals/submodular.py LIBRARY OBJECTIVE K INPUT [OPTIMIZER]

The clock covers all the work from the input (a file of sets, or else an array in memory) to the ids, a
peer's similarity matrix included. Imports are left out, and a small selection warms the compilers first.
"""

import contextlib
import functools
import io
import json
import sys
import tempfile
import time
from typing import Any

import numpy as np


def kernel(objective: str, rows: Any) -> Any:
    """The peers' similarity matrix, built in float32 with BLAS, which is far quicker than their own way."""
    if objective == "cut":
        return rows.astype(np.float32).toarray()
    norms = np.einsum("ij,ij->i", rows, rows)
    matrix = (-2 * rows) @ rows.T
    matrix += norms
    matrix += norms[:, None]
    if objective == "exemplars":
        return np.subtract(matrix.max(), matrix, out=matrix)
    matrix /= -2 * rows[:1024].var(axis=0, ddof=1).sum()
    return np.exp(matrix, out=matrix)


def sets_matrix(path: str) -> Any:
    from scipy import sparse

    with open(path, "rb") as file:
        numbers = np.fromstring(file.read().replace(b"\n", b" -1 "), np.int32, sep=" ")
    ends, elements = np.flatnonzero(numbers < 0), numbers[numbers >= 0]
    matrix = sparse.csr_matrix((np.ones(len(elements)), elements, np.append(0, ends - np.arange(len(ends)))))
    matrix.sum_duplicates()
    matrix.data[:] = 1
    return matrix


def apricot(objective: str, k: int, data: Any, optimizer: str) -> Any:
    import apricot

    if objective == "coverage":
        return apricot.MaxCoverageSelection(k, optimizer=optimizer).fit(sets_matrix(data)).ranking
    if objective == "features":
        return apricot.FeatureBasedSelection(k, "sqrt", optimizer=optimizer).fit(data).ranking
    if objective == "cut":
        return apricot.GraphCutSelection(k, "precomputed", optimizer=optimizer).fit(data).ranking
    selection = apricot.FacilityLocationSelection(k, "precomputed", optimizer=optimizer)
    return selection.fit(kernel(objective, data)).ranking


def keep_apricot_warm() -> None:
    """apricot compiles its kernels again for every selection. Remembering them spares it that."""
    from apricot.functions import facilityLocation, featureBased, graphCut, maxCoverage

    for module in (facilityLocation, featureBased, graphCut, maxCoverage):
        makers = {name: value for name, value in vars(module).items() if name.startswith("calculate_gains")}
        vars(module).update({name: functools.cache(maker) for name, maker in makers.items()})


def submodlib(objective: str, k: int, data: Any, optimizer: str) -> Any:
    import submodlib

    if objective == "coverage":
        with open(data) as file:
            sets = [set(map(int, line.split())) for line in file]
        function = submodlib.SetCoverFunction(len(sets), sets, 100_000)
    elif objective == "features":
        from submodlib_cpp import FeatureBased

        function = submodlib.FeatureBasedFunction(
            len(data), data, data.shape[1], sparse=False, mode=FeatureBased.squareRoot
        )
    else:
        dense = {"n": data.shape[0], "mode": "dense"}
        matrix = kernel(objective, data)
        if objective == "exemplars":
            function = submodlib.FacilityLocationFunction(**dense, sijs=matrix, separate_rep=False)
        elif objective == "logdet":
            function = submodlib.LogDeterminantFunction(**dense, sijs=matrix, lambdaVal=1)
        else:
            function = submodlib.GraphCutFunction(**dense, ggsijs=matrix, lambdaVal=1, separate_rep=False)
    return [item for item, _ in function.maximize(k, optimizer, show_progress=False)]


def streamcore(objective: str, k: int, data: Any, optimizer: str) -> Any:
    from streamcore import select
    from streamcore.pipelines.cli import run

    if not isinstance(data, str):
        return select(data, k, objective=objective).ids
    with io.TextIOWrapper(io.BytesIO()) as out, contextlib.redirect_stdout(out):
        run(["select", data, "-k", str(k), "--json", "--quiet"])
        return json.loads(out.buffer.getvalue())["ids"]


def load(path: str, folder: str) -> tuple[Any, Any]:
    """The input, and a little of it."""
    if path.endswith(".npy"):
        rows = np.load(path)
        return rows, rows[:1500]
    if path.endswith(".npz"):
        from scipy import sparse

        matrix = sparse.load_npz(path)
        return matrix, matrix[:500, :500]
    with open(path, "rb") as file, open(f"{folder}/few", "wb") as few:
        few.writelines(file.readlines(50_000))
    return path, few.name


if __name__ == "__main__":
    library, objective, k, path, optimizer = sys.argv[1:]
    choose = {"apricot": apricot, "submodlib": submodlib, "streamcore": streamcore}[library]
    if library == "apricot":
        keep_apricot_warm()
    with tempfile.TemporaryDirectory() as folder:
        data, few = load(path, folder)
        choose(objective, 20, few, optimizer)
    start = time.perf_counter()
    ids = choose(objective, int(k), data, optimizer)
    print(json.dumps({"ids": list(map(int, ids)), "seconds": time.perf_counter() - start}))
