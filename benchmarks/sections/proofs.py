"""How near the best possible `exemplars` is, what the proof costs, and what less memory costs."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import reference
from data import fashion, mixture, patches, planted
from measure import RIVALS, python_with, run, select, table
from sections.large_k import saved
from sections.text import INTENTS, peer, split


def bounds(data: Path, scratch: Path) -> None:
    files = {name: split(data, scratch, name, "train").vectors for name in INTENTS}
    files["Fashion-MNIST"] = saved(scratch, "images-10000", lambda: fashion(10_000))
    files["patches"] = saved(scratch, "patches-20000", lambda: patches(20_000))

    def rows_of_table() -> Iterator[list[str]]:
        for name, path in files.items():
            rows = np.load(path)
            sizes = [len(rows) * percent // 100 for percent in (1, 10, 30)]
            # SemHash compares by cosine, which is the same only for vectors of length 1.
            by_semhash = peer("semhash", path, *sizes).result if name in INTENTS else [None] * len(sizes)
            for k, representatives in zip(sizes, by_semhash, strict=True):
                ours = select(path, "-k", k, "--certify").result
                subsets = [
                    ours["ids"],
                    run(python_with("k-means"), RIVALS / "k_means.py", "faiss", path, k).result["ids"],
                    representatives,
                    np.random.default_rng(0).permutation(len(rows))[:k],
                ]
                gaps = [
                    "" if ids is None else f"{reference.loss(rows, rows[ids]) / ours['loss_bound'] - 1:.2%}"
                    for ids in subsets
                ]
                yield [f"{name}, {len(rows):,} × {rows.shape[1]}", f"{k:,}", *gaps]

    table("Loss above the bound", "data | k | streamcore | FAISS | SemHash | random", rows_of_table())


def bound_cost(data: Path, scratch: Path) -> None:
    path = saved(scratch, "mixture-384", lambda: mixture(200_000, 384))
    product = _seconds_for_all_products(np.load(path))
    plain = select(path, "-k", "1%")
    certified = select(path, "-k", "1%", "--certify")
    gap = certified.result["loss"] / certified.result["loss_bound"] - 1
    ratio = (certified.seconds - plain.seconds) / product
    table(
        "The cost of a proof: 200,000 × 384, k = 1%",
        "selection | with --certify | all rows times all rows | proof ÷ product | loss above the bound",
        [[plain, certified, f"{product:.0f} s", f"{ratio:.2f}", f"{gap:.2%}"]],
    )


def _seconds_for_all_products(rows: Any) -> float:
    """BLAS on every core, timed on a hundredth of the work."""
    out = np.empty((len(rows) // 100, len(rows) // 20), np.float32)
    start = time.perf_counter()
    for part in np.split(rows, 20):
        np.matmul(rows[: len(out)].copy(), part.T, out=out)
    return 100 * (time.perf_counter() - start)


def budgets(data: Path, scratch: Path) -> None:
    memories = ("4GB", "256MB", "128MB")
    header = " | ".join(f"`--memory {memory}`" for memory in memories)
    rows, labels = planted(400_000, 1000, 64)
    path = saved(scratch, "planted", lambda: rows)
    runs = [select(path, "-k", 1000, "--memory", memory) for memory in memories]
    cells = [f"{1000 - len(set(labels[ran.result['ids']]))} ({ran.megabytes:,.0f} MB)" for ran in runs]
    table("Clusters without a pick, of 1,000", header, [cells])

    def rows_of_table() -> Iterator[list[str]]:
        files = {
            "60,000 images": saved(scratch, "images", lambda: fashion(60_000)),
            "200,000 patches": saved(scratch, "patches-200000", lambda: patches(200_000)),
        }
        for name, path in files.items():
            rows = np.load(path)
            for k in (len(rows) * 3 // 10_000, len(rows) // 100, len(rows) // 10):
                picks = (select(path, "-k", k, "--memory", memory).result["ids"] for memory in memories)
                losses = [reference.loss(rows, rows[ids]) for ids in picks]
                yield [name, f"{k:,}", *(f"{loss / losses[0]:.4f}" for loss in losses)]

    table("Loss ÷ that with the most memory", f"data | k | {header}", rows_of_table())


def many_picks(data: Path, scratch: Path) -> None:
    examples = saved(scratch, "examples", lambda: patches(25, seed=1))
    ways = {"`--objective spread`": ("--objective", "spread"), "`--like`, 25 examples": ("--like", examples)}
    sizes = (100_000, 200_000, 500_000)
    files = [saved(scratch, f"patches-{size}", lambda size=size: patches(size)) for size in sizes]
    rows = ([name, *(select(path, "-k", "10%", *how) for path in files)] for name, how in ways.items())
    table("Keeping 10% of patches", " | ".join(["run", *(f"{size:,}" for size in sizes)]), rows)
