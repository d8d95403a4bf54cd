"""Quality, time and peak memory beside apricot and submodlib, which get an environment of their own."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import reference
from data import fashion, read_graph, sets_file
from measure import RIVALS, ROOT, python_with, run, table
from scipy import sparse

# Lazy greedy, since apricot's plain greedy took over twice as long on coverage and on features.
WAYS = {"streamcore": "default", "apricot": "lazy", "submodlib": "LazyGreedy"}


class Entry(NamedTuple):
    seconds: float
    megabytes: float
    ids: list[int]


class Case(NamedTuple):
    title: str
    objective: str
    k: int
    path: Path
    value: Callable[[Sequence[int]], float]


def entry(library: str, case: Case) -> Entry:
    ours = library == "streamcore"
    python, way = sys.executable if ours else python_with("submodular"), WAYS[library]
    runs = []
    # A second try takes the noise out of the short runs, where it matters.
    while len(runs) < 3 and sum(ran.result["seconds"] for ran in runs) < 15:
        runs.append(run(python, RIVALS / "submodular.py", library, case.objective, case.k, case.path, way))
    best = min(runs, key=lambda ran: ran.result["seconds"])
    return Entry(best.result["seconds"], best.megabytes, best.result["ids"])


def peers(data: Path, scratch: Path) -> None:
    table(
        "Beside the peers: seconds, peak memory, value",
        f"case | {' | '.join(WAYS)} | speed-up",
        _race(data, scratch),
    )


def _race(data: Path, scratch: Path) -> Iterator[list[str]]:
    for case in _cases(data, scratch):
        entries = {
            name: entry(name, case) for name in WAYS if (name, case.objective) != ("apricot", "logdet")
        }
        cells = {
            name: f"{e.seconds:.3g} s, {e.megabytes:,.0f} MB, {case.value(e.ids):,.5g}"
            for name, e in entries.items()
        }
        ours, *others = (e.seconds for e in entries.values())
        yield [case.title, *(cells.get(name, "none") for name in WAYS), f"{min(others) / ours:.1f}×"]


def _cases(data: Path, scratch: Path) -> Iterator[Case]:
    sets, images = sets_file(scratch, 2_000_000), fashion(60_000)
    yield Case("`coverage`, 2 million sets from a file", "coverage", 100, sets, partial(_covered, sets))
    few, many, rows = scratch / "images-20000.npy", scratch / "images-60000.npy", images[:20_000]
    np.save(few, rows)
    np.save(many, images)
    yield Case("`features`, 60,000 images", "features", 100, many, partial(reference.features, images))
    exemplars = Case(
        "`exemplars` (loss), 20,000 images",
        "exemplars",
        100,
        few,
        lambda ids: reference.loss(rows, rows[ids]),
    )
    yield exemplars
    yield exemplars._replace(title="the same, k = 2,000", k=2000)
    # On 20,000, submodlib passes the memory cap.
    fewer = scratch / "images-10000.npy"
    np.save(fewer, rows[:10_000])
    yield Case("`logdet`, 10,000 images", "logdet", 100, fewer, partial(reference.logdet, rows))
    graph = read_graph(data / "facebook_combined.txt.gz")
    edges = np.array([(node, other) for node, others in graph.items() for other in others - {node}])
    sparse.save_npz(scratch / "graph.npz", sparse.csr_matrix((np.ones(len(edges)), edges.T)))
    yield Case("`cut`, facebook", "cut", 100, scratch / "graph.npz", partial(reference.cut, graph))


def _covered(path: Path, ids: Sequence[int]) -> int:
    wanted = set(ids)
    with path.open() as lines:
        return len({token for i, line in enumerate(lines) if i in wanted for token in line.split()})


def growth(data: Path, scratch: Path) -> None:
    """Draws docs/growth.png. A peer stops where it would take minutes or pass the memory cap."""
    from matplotlib.figure import Figure

    figure = Figure((10, 3.6), layout="constrained")
    times, memories = figure.subplots(1, 2)
    counts = (20_000, 200_000, 2_000_000, 20_000_000)
    for library in WAYS:
        reach = counts if library == "streamcore" else counts[:-1]
        entries = [entry(library, Case("", "coverage", 100, sets_file(scratch, n), len)) for n in reach]
        times.loglog(reach, [e.seconds for e in entries], "o-", label=library)
        memories.semilogx(reach, [e.megabytes for e in entries], "o-")
        print(library, "; ".join(f"{e.seconds:.3g} s, {e.megabytes:,.0f} MB" for e in entries), flush=True)
    times.set(xlabel="sets in the file", ylabel="seconds", title="Time from file to answer, k = 100")
    memories.set(xlabel="sets in the file", ylabel="MB", title="Peak memory", ylim=0)
    times.legend(frameon=False, loc="lower right")
    for axes in (times, memories):
        axes.grid(alpha=0.3)
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.xaxis.set_major_formatter("{x:,.0f}")
    figure.savefig(ROOT / "docs" / "growth.png", dpi=100)
