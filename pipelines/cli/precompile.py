"""Compile the kernels of the commonest jobs ahead of time, so that a first run need not wait for them.

Installing streamcore does this. After an upgrade of numba, or on another kind of processor, run it again:

    python -m streamcore.pipelines.cli.precompile

It runs each job on a small made-up input, and keeps what numba compiled in the package's `compiled` folder.
"""

import json
import multiprocessing
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

_WORDS = ("parcel", "refund", "password", "card", "late", "broken", "where", "is", "my", "the", "order")


def precompile() -> None:
    """It must be called before numba is imported, which reads its settings only then."""
    target = Path(sys.modules["streamcore"].__path__[0], "compiled")
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = str(Path(folder, "cache"))
        workers = min(len(_JOBS), os.cpu_count() or 1)
        with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
            list(pool.map(_run_in, [folder] * len(_JOBS), _JOBS))
        for file in Path(folder, "cache").rglob("*.nb[ic]"):
            shutil.copy(file, target)


def _run_in(folder: str, job: Callable[[], None]) -> None:
    os.chdir(tempfile.mkdtemp(dir=folder))
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
        job()


def _command(line: str) -> None:
    from streamcore.pipelines import cli

    if cli.run([*line.split(), "--quiet"]):
        raise RuntimeError(f"streamcore {line} failed")


def _random_vectors(count: int) -> Any:
    import numpy as np

    return np.random.default_rng(0).standard_normal((count, 16), np.float32)


class _RandomModel:
    """It stands in for a real model, which would have to be downloaded."""

    def encode(self, texts: list[str]) -> Any:
        return _random_vectors(len(texts))


def _pick_vectors() -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    vectors = pa.FixedSizeListArray.from_arrays(_random_vectors(5000).reshape(-1), 16)
    pq.write_table(pa.table({"name": [f"row-{i}" for i in range(5000)], "embedding": vectors}), "in.parquet")
    _command("select in.parquet -k 10% --id-column name -o out.parquet --assign out.csv")


def _write_texts() -> None:
    """Some are copies, and some are near-copies."""
    texts = (" ".join(_WORDS[(i >> shift) % len(_WORDS)] for shift in range(9)) + "." for i in range(400))
    Path("in.jsonl").write_text("".join(json.dumps({"text": text, "topic": "a"}) + "\n" for text in texts))


def _pick_texts() -> None:
    from streamcore.pipelines.api import select

    _write_texts()
    select("in.jsonl", "5%", model=_RandomModel())
    _command("select in.jsonl -k 5%")


def _clean_texts() -> None:
    _write_texts()
    _command("clean in.jsonl")


def _list_patterns() -> None:
    lines = (f"2025-03-01T09:00:{i % 60:02} INFO {_WORDS[i % 5]} {i} took {i % 7} ms\n" for i in range(2000))
    Path("in.log").write_text("".join(lines))
    _command("patterns in.log")
    _command("select in.log --format log -k 3")


_JOBS = (_pick_vectors, _list_patterns, _pick_texts, _clean_texts)

if __name__ == "__main__":
    precompile()
