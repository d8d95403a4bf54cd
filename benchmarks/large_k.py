"""`exemplars` at large k: quality against offline greedy, and time and loss beside k-means libraries.

python benchmarks/large_k.py FOLDER [SECTION...] [--embeddings FILE.npy...]

FOLDER keeps the generated inputs. The peers get an environment of their own.
"""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import reference
from data import fashion, fashion_labels, made, mixture, patches
from measure import run, select, table

HERE = Path(__file__).parent
PEERS = ("faiss-cpu", "superkmeans")


class Timed(NamedTuple):
    seconds: float
    megabytes: float
    loss: float

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB, {self.loss:.5g}"


@cache
def peers_python() -> Path:
    home = HERE.parent / ".venv" / "k-means"
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin" / "pip", "install", "--quiet", *PEERS], check=True)
        (home / "ready").touch()
    return home / "bin" / "python"


def timed(library: str, path: Path, k: int, repeats: int = 1) -> Timed:
    """The loss is taken on the same 50,000 rows for every library."""
    python = sys.executable if library == "streamcore" else peers_python()
    runs = [run(python, HERE / "k_means.py", library, path, k) for _ in range(repeats)]
    best, rows = min(runs, key=lambda ran: ran.result["seconds"]), np.load(path, mmap_mode="r")
    sample = np.array(rows[:: max(1, len(rows) // 50_000)])
    picks = rows[np.sort(best.result["ids"])]
    losses = [reference.loss(part, picks) for part in np.array_split(sample, 50)]
    return Timed(best.result["seconds"], best.megabytes, float(np.mean(losses)))


def saved(folder: Path, name: str, make) -> Path:
    return made(folder / f"{name}.npy", lambda path: np.save(path, make()))


def quality(folder: Path, embeddings: list[Path]) -> None:
    def rows_of_table() -> Iterator[list[str]]:
        images = fashion(20_000)
        sets = {path.stem: np.load(path) for path in embeddings}
        sets |= {"Fashion-MNIST": images, "patches": patches(20_000)}
        for name, rows in sets.items():
            greedy = reference.greedy_exemplars(rows, len(rows) * 3 // 10)
            labels = fashion_labels(len(rows)) if rows is images else None
            orders = {"as it stands": rows, "shuffled": np.random.default_rng(0).permutation(rows)}
            if labels is not None:
                orders = {"as it stands": rows, "sorted by label": rows[np.argsort(labels, kind="stable")]}
            for order, ordered in orders.items():
                np.save(folder / "quality.npy", ordered)
                cells = []
                for k in (len(rows) * percent // 100 for percent in (1, 10, 30)):
                    ours = reference.loss(
                        rows, ordered[select(folder / "quality.npy", "-k", k).result["ids"]]
                    )
                    cells.append(f"{ours / reference.loss(rows, rows[greedy[:k]]):.3f}")
                yield [f"{name}, {len(rows):,} × {rows.shape[1]}, {order}", *cells]

    table("Loss ÷ offline greedy's", "data | k = 1% | 10% | 30%", rows_of_table())


def race(title: str, cases: list[tuple[str, Path, int]], repeats: int = 1) -> None:
    def rows_of_table() -> Iterator[list[object]]:
        for name, path, k in cases:
            ours, faiss = timed("streamcore", path, k, max(2, repeats)), timed("faiss", path, k, repeats)
            wide = np.load(path, mmap_mode="r").shape[1] >= 128
            other = timed("superkmeans", path, k) if wide else "not run"
            ratios = f"{faiss.seconds / ours.seconds:.1f}×", f"{ours.loss / faiss.loss:.3f}"
            yield [f"{name}, k = {k:,}", ours, faiss, other, *ratios]

    table(
        title, "case | streamcore | FAISS | SuperKMeans | speed-up on FAISS | loss ÷ FAISS's", rows_of_table()
    )


def million(folder: Path, embeddings: list[Path]) -> None:
    race(
        "A million vectors", [("1 million patches", saved(folder, "patches", lambda: patches(10**6)), 10_000)]
    )


def others(folder: Path, embeddings: list[Path]) -> None:
    images = saved(folder, "images", lambda: fashion(60_000))
    many = saved(folder, "patches", lambda: patches(10**6))
    race("Other sizes", [("60,000 images", images, 600), ("1 million patches", many, 100)])
    short = saved(folder, "short", lambda: mixture(7_000_000, 3))
    race("Short rows", [("7 million rows of 3 columns", short, 100)], repeats=5)


def growth(folder: Path, embeddings: list[Path]) -> None:
    many, few = saved(folder, "patches", lambda: patches(10**6)), saved(folder, "few", lambda: patches(10**5))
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


def awkward(folder: Path, embeddings: list[Path]) -> None:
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
        np.save(folder / "awkward.npy", rows)
        times[name] = select(folder / "awkward.npy", "-k", 20_000).seconds
    rows = [
        [name, f"{seconds:.1f} s", f"{seconds / times['ordinary']:.2f}"] for name, seconds in times.items()
    ]
    table("Awkward data: 200,000 × 128, k = 20,000", "data | time | ÷ ordinary", rows)


def assign(folder: Path, embeddings: list[Path]) -> None:
    def rows_of_table() -> Iterator[list[str]]:
        import pyarrow.parquet as pq

        path = saved(folder, "patches", lambda: patches(10**6))
        rows, every = np.load(path), 200
        for k in (10_000, 100_000):
            plain, both = (
                select(path, "-k", k),
                select(path, "-k", k, "--assign", folder / "assigned.parquet"),
            )
            named = pq.read_table(folder / "assigned.parquet")["pick"].to_numpy()[::every]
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


SECTIONS = {section.__name__: section for section in (quality, million, others, growth, awkward, assign)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Measure exemplars at large k.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument(
        "--embeddings", type=Path, nargs="*", default=[], help="vectors from `streamcore embed`"
    )
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.sections or SECTIONS:
        SECTIONS[name](arguments.folder, arguments.embeddings)
