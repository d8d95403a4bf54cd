"""Every objective and constraint, at one size and at ten times that size."""

import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from data import generated_sets, made, mixture, sets_file
from measure import run, table

MEMORY_MB = 256
MOST_GROWTH = 15
_WARM_UP_ITEMS = 5000

# A small run comes first, so that neither Python's start nor the loading of kernels is timed.
_TIMED = """
import json, resource, sys, time
from streamcore.compute.kernels import on_compile
from streamcore.pipelines import cli
on_compile.append(lambda: print("compiling", file=sys.stderr))
for arguments in json.loads(sys.argv[1]):
    start = time.process_time()
    if cli.run(["select", *arguments, "--quiet", "-o", "/dev/null"]):
        sys.exit(1)
    print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def _rows(scratch: Path, count: int, with_vectors: bool) -> Path:
    def write(path: Path) -> None:
        random = np.random.default_rng(0)
        tags = pa.chunked_array(pa.ListArray.from_arrays(*piece) for piece in generated_sets(count))
        columns = {
            "tags": tags,
            "cost": random.uniform(0.5, 1.5, count),
            "few": random.integers(50, size=count),
            "many": random.integers(count // 200, size=count),
            "score": random.random(count),
        }
        if with_vectors:
            columns["v"] = pa.FixedSizeListArray.from_arrays(mixture(count, 32).ravel(), 32)
        pq.write_table(pa.table(columns), path, row_group_size=50_000)

    return made(scratch / f"tenfold-{'vectors' if with_vectors else 'tags'}-{count}.parquet", write)


def _tags(scratch: Path, count: int) -> list[object]:
    return [_rows(scratch, count, False), "--column", "tags"]


def _vectors(scratch: Path, count: int) -> list[object]:
    return [_rows(scratch, count, True), "--column", "v"]


def _both(scratch: Path, count: int) -> list[object]:
    return [_rows(scratch, count, True)]


def _sets(scratch: Path, count: int) -> list[object]:
    return [sets_file(scratch, count)]


def _rare_sets(scratch: Path, count: int) -> list[object]:
    """New elements never stop coming, so a cover takes a third of the sets."""

    def write(path: Path) -> None:
        np.savetxt(path, np.random.default_rng(0).zipf(1.3, (count, 10)) % 10**8, "%d")

    return [made(scratch / f"tenfold-zipf-{count}.txt", write)]


def _similarities(scratch: Path, count: int) -> list[object]:
    def write(path: Path) -> None:
        np.save(path, np.abs(mixture(count, 128)))

    return [made(scratch / f"tenfold-similarities-{count}.npy", write)]


def _graph(scratch: Path, count: int) -> list[object]:
    def write(path: Path) -> None:
        np.savetxt(path, (count * np.random.default_rng(0).random((5 * count, 2)) ** 2).astype(int), "%d")

    return [made(scratch / f"tenfold-graph-{count}.txt", write), "--format", "edges"]


def _log(scratch: Path, count: int) -> list[object]:
    """There is a kind of line for each 200 lines."""

    def write(path: Path) -> None:
        random = np.random.default_rng(0)
        words = ["".join(letters) for letters in random.choice(list("abcdefghijklmnopqrstuvwxyz"), (9999, 6))]
        kinds = [" ".join(words[i] for i in row) for row in random.integers(9999, size=(count // 200, 5))]
        chosen = (len(kinds) * random.random(count) ** 3).astype(int).tolist()
        path.write_text("".join(f"09:00:00 INFO {kinds[kind]} in {i} ms\n" for i, kind in enumerate(chosen)))

    return [made(scratch / f"tenfold-{count}.log", write), "--format", "log"]


class Case(NamedTuple):
    """In `options`, {k} is the number of picks, and {examples} a file of 1,000 items."""

    name: str
    input: Callable[[Path, int], list[object]]
    options: str
    items_for_100_picks: int | None
    items_for_a_share: int | None
    """The smaller sizes: for 100 picks, and for picks that grow with the items. None leaves one out."""


CASES = [
    Case("`coverage`", _sets, "-k {k}", 500_000, 200_000),
    Case("`features`", _sets, "-k {k} --objective features", 200_000, 100_000),
    Case("`events`", _log, "-k {k}", 200_000, 200_000),
    Case("`exemplars`", _vectors, "-k {k}", 110_000, 30_000),
    Case("`spread`", _vectors, "-k {k} --objective spread", 110_000, 30_000),
    Case("`logdet`", _vectors, "-k {k} --objective logdet", 30_000, 5_000),
    Case("`facility`", _similarities, "-k {k} --objective facility", 50_000, 50_000),
    Case("`cut`", _graph, "-k {k} --objective cut", 50_000, 50_000),
    Case("`likeness`", _vectors, "-k {k} --like {examples}", 30_000, 30_000),
    Case("`overlap`", _sets, "-k {k} --like {examples}", 100_000, 50_000),
    Case("a mix", _both, "-k {k} --mix 1:coverage:tags --mix 1:exemplars:v", 10_000, 5_000),
    Case("`--until 99%`, sets", _rare_sets, "--until 99%", None, 20_000),
    Case("`--until 100%`, a log", _log, "--until 100%", None, 200_000),
    Case("`--until 50%`, vectors", _vectors, "--until 50% -k {k}", None, 30_000),
    Case("`--budget`, sets", _tags, "--cost-column cost --budget {k}", 200_000, 100_000),
    Case("`--budget`, vectors", _vectors, "--cost-column cost --budget {k}", None, 30_000),
    Case("`--per-group`, sets", _tags, "--group-column {groups} --per-group 2", 200_000, 100_000),
    Case("`--per-group`, vectors", _vectors, "--group-column {groups} --per-group 2", None, 30_000),
    Case("`--score-column`, sets", _tags, "-k {k} --score-column score", 200_000, 100_000),
    Case("`--score-column`, vectors", _vectors, "-k {k} --score-column score", None, 30_000),
    Case("`--initial`, sets", _sets, "-k {k} --initial {examples}", 500_000, 200_000),
    Case("`--unlike`, vectors", _vectors, "-k {k} --unlike {examples}", None, 30_000),
    Case("`--min-per-group`, sets", _tags, "-k {k} --group-column {groups} --min-per-group 1", None, 100_000),
    Case("`--weight-column`, vectors", _vectors, "-k {k} --weight-column cost", None, 30_000),
]


def tenfold(data: Path, scratch: Path) -> None:
    header = "job | picks | items | processor seconds | growth | MB beyond Python's | within the limits"
    table(f"Ten times the items, with `--memory {MEMORY_MB}MB`", header, measure_cases(CASES, scratch))


def measure_cases(cases: list[Case], scratch: Path) -> Iterator[list[object]]:
    for case in cases:
        for items, is_share in ((case.items_for_100_picks, False), (case.items_for_a_share, True)):
            if items:
                yield _measure(case, scratch, items, is_share)


def _measure(case: Case, scratch: Path, items: int, is_share: bool) -> list[object]:
    commands = [_command(case, scratch, count, is_share) for count in (_WARM_UP_ITEMS, items, 10 * items)]
    picks = "100"
    if is_share:
        picks = "as needed" if "--until" in case.options else "1%"
    title = [case.name, picks, f"{items:,}"]
    try:
        ran = run(sys.executable, "-c", _TIMED, json.dumps(commands))
        if "compiling" in ran.err:
            ran = run(sys.executable, "-c", _TIMED, json.dumps(commands))
    except ChildProcessError as failure:
        return [*title, "", "", "", str(failure).rpartition("error: ")[2].strip()]
    (_, own), (small, _), (large, peak) = (map(float, line.split()) for line in ran.out.splitlines())
    is_within = large / small <= MOST_GROWTH and peak - own <= MEMORY_MB
    figures = [f"{small:.2f} → {large:.2f}", f"{large / small:.1f}", f"{peak - own:.0f}"]
    return [*title, *figures, "yes" if is_within else "**no**"]


def _command(case: Case, scratch: Path, count: int, is_share: bool) -> list[str]:
    values = {"k": count // 100 if is_share else 100, "groups": "many" if is_share else "few"}
    examples = case.input(scratch, 1000)[0]
    options = [word.format(examples=examples, **values) for word in case.options.split()]
    return [*map(str, case.input(scratch, count)), *options, "--memory", f"{MEMORY_MB}MB"]
