"""Running a command under a memory cap, and printing figures as Markdown."""

import json
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

STREAMCORE = Path(sys.executable).with_name("streamcore")
CAP = 14 * 2**30
ROOT = Path(__file__).parents[1]
RIVALS = ROOT / "benchmarks" / "rivals"
# Some of these pin old versions of packages that streamcore needs too, so each group has its own environment.
_ENVIRONMENTS = {
    "submodular": ("apricot-select==0.6.1", "submodlib-py==0.0.3", "fpsample", "scikit-learn"),
    "k-means": ("faiss-cpu", "superkmeans"),
    "static": ("semhash==0.5.0", "model2vec==0.13.0", "wordllama==0.4.0.post1"),
    "cleaning": ("datatrove[processing]==0.10.1", "orjson", "spacy", "rensa==0.5.0"),
    "text-dedup": ("text-dedup==0.4.1",),  # It needs Python 3.12.
    "distil": ("model2vec[distill]==0.13.0",),
    "labels": ("small-text==1.4.1",),
    "texts": ("semhash==0.5.0", "drain3==0.9.11", "fastembed"),
}

# A child starts with its parent's peak memory, so a small process stands between this one and the command.
_WAITER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.spawnvp(os.P_NOWAIT, sys.argv[2], sys.argv[2:]), 0)
print(time.perf_counter() - start, usage.ru_maxrss / 1024, file=open(sys.argv[1], "w"), flush=True)
sys.exit(bool(status))
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    """The peak resident memory."""
    out: bytes
    err: str

    @property
    def result(self) -> Any:
        return json.loads(self.out)

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB"


def python_with(environment: str) -> Path:
    """A Python that has some of the peers. They are installed when first asked for."""
    home = ROOT / ".venv" / environment
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin" / "pip", "install", "--quiet", *_ENVIRONMENTS[environment]], check=True)
        (home / "ready").touch()
    return home / "bin" / "python"


def run(*command: object, repeats: int = 1, **options: Any) -> Run:
    """The quickest of some runs."""
    return min(_once([str(word) for word in command], options) for _ in range(repeats))


def select(*arguments: object, repeats: int = 1, **options: Any) -> Run:
    return run(STREAMCORE, "select", *arguments, "--json", repeats=repeats, **options)


def compared(title: str, ours: Run, baseline: str, theirs: Run) -> list[object]:
    return [title, ours, f"{baseline}: {theirs}", f"{ours.seconds / theirs.seconds:.2f}"]


def table(title: str, header: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n### {title}\n\n| {header} |\n|{' --- |' * (1 + header.count('|'))}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def _once(command: list[str], options: dict[str, Any]) -> Run:
    with tempfile.NamedTemporaryFile("r") as figures:
        done = subprocess.run(
            [sys.executable, "-S", "-c", _WAITER, figures.name, *command],
            capture_output=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
            **options,
        )
        if done.returncode:
            raise ChildProcessError(f"{' '.join(command)} failed: {done.stderr.decode()[-500:]}")
        seconds, megabytes = map(float, figures.read().split())
    return Run(seconds, megabytes, done.stdout, done.stderr.decode())
