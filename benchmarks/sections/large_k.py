"""`exemplars` at large k: quality against offline greedy, and time and loss beside k-means libraries."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import reference
from data import fashion, fashion_labels, made, mixture, patches
from measure import RIVALS, Run, python_with, run, select, table
from sections.text import INTENTS, split


class Timed(NamedTuple):
    seconds: float
    megabytes: float
    loss: float

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB, {self.loss:.5g}"


def timed(library: str, path: Path, k: int, repeats: int = 1) -> Timed:
    return _timed([_choose(library, path, k) for _ in range(repeats)], path)


def _choose(library: str, path: Path, k: int) -> Run:
    python = sys.executable if library == "streamcore" else python_with("k-means")
    return run(python, RIVALS / "k_means.py", library, path, k)


def _timed(runs: list[Run], path: Path) -> Timed:
    """The quickest run. The loss is taken on the same 50,000 rows for every library."""
    best = min(runs, key=lambda ran: ran.result["seconds"])
    rows = np.load(path, mmap_mode="r")
    sample = np.array(rows[:: max(1, len(rows) // 50_000)])
    picks = rows[np.sort(best.result["ids"])]
    losses = [reference.loss(part, picks) for part in np.array_split(sample, 50)]
    return Timed(best.result["seconds"], best.megabytes, float(np.mean(losses)))


def saved(scratch: Path, name: str, make: Callable[[], Any]) -> Path:
    return made(scratch / f"{name}.npy", lambda path: np.save(path, make()))


def shares(data: Path, scratch: Path) -> None:
    def rows_of_table() -> Iterator[list[str]]:
        images = fashion(20_000)
        sets = {name: np.load(split(data, scratch, name, "train").vectors) for name in INTENTS}
        sets |= {"Fashion-MNIST": images, "patches": patches(20_000)}
        for name, rows in sets.items():
            greedy = reference.greedy_exemplars(rows, len(rows) * 3 // 10)
            labels = fashion_labels(len(rows)) if rows is images else None
            first = "sorted by label" if name in INTENTS else "as it stands"
            orders = {first: rows, "shuffled": np.random.default_rng(0).permutation(rows)}
            if labels is not None:
                orders = {"as it stands": rows, "sorted by label": rows[np.argsort(labels, kind="stable")]}
            for order, ordered in orders.items():
                np.save(scratch / "quality.npy", ordered)
                cells = []
                for k in (len(rows) * percent // 100 for percent in (1, 10, 30)):
                    ours = reference.loss(
                        rows, ordered[select(scratch / "quality.npy", "-k", k).result["ids"]]
                    )
                    cells.append(f"{ours / reference.loss(rows, rows[greedy[:k]]):.3f}")
                yield [f"{name}, {len(rows):,} × {rows.shape[1]}, {order}", *cells]

    table("Loss ÷ offline greedy's", "data | k = 1% | 10% | 30%", rows_of_table())


def race(title: str, cases: list[tuple[str, Path, int, list[str]]], repeats: int) -> None:
    """The libraries take turns. A cell has the quickest turn, and the speed-up's range is over the turns."""

    def rows_of_table() -> Iterator[list[object]]:
        for name, path, k, peers in cases:
            turns = [
                {each: _choose(each, path, k) for each in ["streamcore", *peers]} for _ in range(repeats)
            ]
            best = {each: _timed([turn[each] for turn in turns], path) for each in turns[0]}
            fastest = min(peers, key=lambda each: best[each].seconds)
            ratios = [
                turn[fastest].result["seconds"] / turn["streamcore"].result["seconds"] for turn in turns
            ]
            yield [
                f"{name}, k = {k:,}",
                *(best.get(each, "not run") for each in ("streamcore", "faiss", "superkmeans")),
                f"{min(ratios):.1f}× to {max(ratios):.1f}×",
                f"{best['streamcore'].loss / min(best[each].loss for each in peers):.3f}",
            ]

    header = "case | streamcore | FAISS | SuperKMeans | speed-up on the faster | loss ÷ the lower"
    table(title, header, rows_of_table())


def million(data: Path, scratch: Path) -> None:
    many = saved(scratch, "patches", lambda: patches(10**6))
    race("A million vectors", [("1 million patches", many, 10_000, ["superkmeans"])], repeats=2)


def k_means(data: Path, scratch: Path) -> None:
    images = saved(scratch, "images", lambda: fashion(60_000))
    many = saved(scratch, "patches", lambda: patches(10**6))
    short = saved(scratch, "short", lambda: mixture(7_000_000, 3))
    cases = [
        ("60,000 images", images, 600, ["superkmeans"]),
        ("1 million patches", many, 100, ["faiss"]),
        ("7 million rows of 3 columns", short, 100, ["faiss"]),
    ]
    race("Other sizes", cases, repeats=3)


def wide_rows(data: Path, scratch: Path) -> None:
    path = saved(scratch, "mixture-1536", lambda: mixture(200_000, 1536))
    race("Wide rows", [("200,000 × 1,536", path, 2000, ["superkmeans"])], repeats=2)


def scaling(data: Path, scratch: Path) -> None:
    many, few = (
        saved(scratch, "patches", lambda: patches(10**6)),
        saved(scratch, "few", lambda: patches(10**5)),
    )
    base = timed("streamcore", many, 10_000)
    cases = {
        "1 million, k = 100,000": timed("streamcore", many, 100_000),
        "100,000, k = 1,000": timed("streamcore", few, 1000, 2),
    }
    rows = [
        [name, each, f"{each.seconds / base.seconds:.2f}"]
        for name, each in {"1 million, k = 10,000": base, **cases}.items()
    ]
    table("Growth, on patches", "case | streamcore | time ÷ the first's", rows)


def repeated(data: Path, scratch: Path) -> None:
    ordinary, random = patches(200_000), np.random.default_rng(0)
    huge = np.vstack(
        [ordinary[:20_000], ordinary[0] + 1e-3 * random.standard_normal((180_000, 128), np.float32)]
    )
    cases = {
        "ordinary": ordinary,
        "all rows identical": np.ones_like(ordinary),
        "nine tenths in one tight cluster": random.permutation(huge),
        "5,000 distinct rows": ordinary[random.integers(5000, size=len(ordinary))],
    }
    times = {}
    for name, rows in cases.items():
        np.save(scratch / "awkward.npy", rows)
        times[name] = select(scratch / "awkward.npy", "-k", 20_000).seconds
    rows = [
        [name, f"{seconds:.1f} s", f"{seconds / times['ordinary']:.2f}"] for name, seconds in times.items()
    ]
    table("Awkward data: 200,000 × 128, k = 20,000", "data | time | ÷ ordinary", rows)


def assign(data: Path, scratch: Path) -> None:
    def rows_of_table() -> Iterator[list[str]]:
        import pyarrow.parquet as pq

        path = saved(scratch, "patches", lambda: patches(10**6))
        rows, every = np.load(path), 200
        for k in (10_000, 100_000):
            plain, both = (
                select(path, "-k", k),
                select(path, "-k", k, "--assign", scratch / "assigned.parquet"),
            )
            named = pq.read_table(scratch / "assigned.parquet")["pick"].to_numpy()[::every]
            picks = rows[both.result["ids"]].astype(float)
            parts = np.array_split(rows[::every].astype(float), 20)
            least = np.concatenate([reference.distances(part, picks).min(axis=1) for part in parts])
            right = (
                np.square(rows[::every] - rows[named], dtype=float).sum(axis=1) <= least * (1 + 1e-5) + 1e-9
            )
            extra = both.seconds - plain.seconds
            yield [
                f"{k:,}",
                f"{plain.seconds:.1f} s",
                f"{extra:.1f} s",
                f"{right.mean():.2%}",
                f"{both.megabytes:,.0f} MB",
            ]

    table(
        "Assigning a million patches", "k | selection | --assign adds | truly nearest | peak", rows_of_table()
    )
