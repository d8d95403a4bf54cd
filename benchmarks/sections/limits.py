"""Time and memory against what the machine allows: reading, starting, and large or awkward inputs."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from data import made, mixture, sets_file, write_text
from measure import STREAMCORE, compared, run, select, table


def floor(data: Path, scratch: Path) -> None:
    table(
        "Against merely reading, k = 100", "input | streamcore | baseline | ratio of times", _floor(scratch)
    )


def _floor(scratch: Path) -> Iterator[list[object]]:
    sets, text = sets_file(scratch, 20_000_000), made(scratch / "text.txt", write_text)
    counted = run("wc", "-w", sets, repeats=3)
    yield compared("20 million sets", select(sets, "-k", 100, repeats=3), "`wc -w`", counted)
    yield compared(
        "the same, `--shuffle`", select(sets, "-k", 100, "--shuffle", repeats=3), "`wc -w`", counted
    )
    short, long = (
        run("sh", "-c", 'cat "$1" | "$0" select - -k 100', STREAMCORE, path, repeats=2)
        for path in (sets_file(scratch, 2_000_000), sets)
    )
    yield compared("the same, through a pipe", long, "2 million", short)
    yield compared(
        "4 million lines of text",
        select(text, "-k", 100, repeats=3),
        "`wc -w`",
        run("wc", "-w", text, repeats=3),
    )


def start(data: Path, scratch: Path) -> None:
    imports, small = (
        run(sys.executable, "-c", "import numpy, numba", repeats=7),
        (data / "mushroom.dat.gz", "-k", 100),
    )
    first = select(*small, env=os.environ | {"NUMBA_CACHE_DIR": str(scratch / f"cache-{time.time_ns()}")})
    assert "compiling" in first.err
    runs = {
        "`--help`": run(STREAMCORE, "--help", repeats=7),
        "a selection on mushroom": select(*small, repeats=7),
        "the same with nothing compiled yet": first,
    }
    rows = (compared(title, ran, "importing numpy and numba", imports) for title, ran in runs.items())
    table("Starting", "run | streamcore | baseline | ratio of times", rows)


def awkward(data: Path, scratch: Path) -> None:
    table("Awkward data", "input | streamcore | baseline | ratio of times", _awkward(scratch))


def _awkward(scratch: Path) -> Iterator[list[object]]:
    def rows(name: str, count: int, width: int, same: bool = False) -> Path:
        def write(path: Path) -> None:
            matrix = np.ones((count, width), np.float32) if same else mixture(count, width)
            if path.suffix == ".npy":
                np.save(path, matrix)
            else:
                pyarrow.csv.write_csv(
                    pa.table({f"x{i}": x for i, x in enumerate(matrix.astype(float).round(4).T)}), path
                )

        return made(scratch / name, write)

    for suffix in ("npy", "csv"):
        wide, short = rows(f"wide.{suffix}", 1200, 25_000), rows(f"short.{suffix}", 7_000_000, 3)
        yield [
            f"1,200 rows of 25,000 columns, k = 1,000, {suffix}",
            select(wide, "-k", 1000, repeats=2),
            "",
            "",
        ]
        yield [f"7 million rows of 3 columns, {suffix}", select(short, "-k", 100, repeats=2), "", ""]
    idle = select(rows("few.npy", 300, 1024), "-k", 100, "--memory", "64MB", repeats=2)
    for more in ([], ["--shuffle"]):
        capped = select(rows("long.npy", 100_000, 1024), "-k", 100, "--memory", "64MB", *more)
        yield [
            f"100,000 vectors of 1,024, `{' '.join(['--memory 64MB', *more])}`",
            capped,
            f"300 of them: {idle}",
            "",
        ]

    sets, line = sets_file(scratch, 2_000_000), b"7 19 3 512 88 4096 23 1500 61234 999 10\n"
    ordinary = select(sets, "-k", 100, repeats=3)
    same = made(
        scratch / "same.txt", lambda path: path.write_bytes(line * (sets.stat().st_size // len(line)))
    )
    yield compared("2 million identical sets", select(same, "-k", 100, repeats=3), "ordinary sets", ordinary)
    giant = made(scratch / "giant.txt", lambda path: path.write_bytes(_with_giant(sets.read_bytes())))
    yield compared(
        "the middle half of the sets as one set",
        select(giant, "-k", 100, repeats=3),
        "ordinary sets",
        ordinary,
    )
    same, varied = (
        select(rows(f"rows-{s}.npy", 200_000, 64, s), "-k", 100, repeats=3) for s in (True, False)
    )
    yield compared("200,000 identical vectors", same, "ordinary vectors", varied)


def _with_giant(text: bytes) -> bytes:
    first, last = (text.index(b"\n", len(text) * quarter // 4) for quarter in (1, 3))
    return text[: first + 1] + text[first + 1 : last].replace(b"\n", b" ") + text[last:]


def resume(data: Path, scratch: Path) -> None:
    for more in ([], ["--shuffle"]):
        arguments = [sets_file(scratch, 20_000_000), "-k", "100", *more]
        undisturbed, moments, kills = select(*arguments), random.Random(0), 0
        command = [
            STREAMCORE,
            "select",
            *arguments,
            "--json",
            "--checkpoint",
            scratch / "checkpoint",
            "--checkpoint-every",
            "0.2",
        ]
        while True:
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
                try:
                    # A shuffle reads its input again before it can go on.
                    out, _ = process.communicate(
                        timeout=undisturbed.seconds * moments.uniform(0.1, 0.9 if more else 0.4)
                    )
                    break
                except subprocess.TimeoutExpired:
                    process.send_signal(signal.SIGKILL)
                    kills += 1
        same = json.loads(out)["ids"] == undisturbed.result["ids"]
        print(f"20 million sets {' '.join(more)}: killed {kills} times; same ids: {same}")
