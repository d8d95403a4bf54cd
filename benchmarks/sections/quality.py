"""One pass with --shuffle against offline greedy. Every value is recomputed from the ids."""

import gzip
import json
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import reference
from data import fashion, lines_of, read_graph, read_sets
from measure import STREAMCORE, run, select, table

import streamcore

COVERAGE = {
    "retail": ("retail.dat.gz", read_sets),
    "friendster": ("com-friendster.top5000.cmty.txt.gz", read_sets),
    "AstroPh": ("ca-AstroPh.txt.gz", read_graph),
    "Enron": ("Email-Enron.txt.gz", read_graph),
}


def quality(data: Path, scratch: Path) -> None:
    header = "coverage | k = 20 | k = 100 | k = 1,000 | worst with `--finish greedy` | certified, k = 100"
    table("Value ÷ offline greedy's", f"{header} | items held ÷ √(nk), k = 20", _coverage(data))
    table(
        "Other objectives and constraints", "case | one pass | offline greedy | ratio", _others(data, scratch)
    )


def _coverage(data: Path) -> Iterator[list[str]]:
    for name, (file, read) in COVERAGE.items():
        sets, sizes = read(data / file), (20, 100, 1000)
        offline = reference.greedy_coverage(sets, 1000)
        runs = {
            finish: [
                select(data / file, "-k", k, "--shuffle", "--certify", "--finish", finish).result
                for k in sizes
            ]
            for finish in ("polish", "greedy")
        }
        polished, plain = (
            [
                reference.coverage(sets, r["ids"]) / reference.coverage(sets, offline[: r["k"]])
                for r in results
            ]
            for results in runs.values()
        )
        small, middle, _ = runs["polish"]
        yield [
            name,
            *(f"{ratio:.4f}" for ratio in (*polished, min(plain))),
            f"{middle['value'] / middle['upper_bound']:.3f}",
            f"{small['peak_items'] / math.sqrt(20 * len(sets)):.1f}",
        ]


def _others(data: Path, scratch: Path) -> Iterator[list[str]]:
    for name, ours, offline in (*_objectives(data), *_constraints(data, scratch)):
        yield [name, f"{ours:,.6g}", f"{offline:,.6g}", f"{ours / offline:.4f}"]
    digits = data / "mnist_5k.csv.gz"
    picks = select(digits, "--shuffle", "--group-column", 785, "--per-group", 10).result["ids"]
    labels = [line[0].rpartition(",")[2] for line in lines_of(digits)]
    counts = Counter(labels[i] for i in picks)
    yield ["mnist_5k, ten a digit", f"{len(counts)} digits, {sorted(set(counts.values()))} of each", "", ""]


def _objectives(data: Path) -> Iterator[tuple[str, float, float]]:
    rows = np.zeros((32561, 124))
    for row, line in zip(rows, lines_of(data / "a9a.gz"), strict=True):
        row[[int(field.partition(":")[0]) for field in line[1:]]] = 1
    picks = (
        select(data / "a9a.gz", "-k", 100, "--shuffle").result["ids"],
        reference.greedy_features(rows, 100),
    )
    yield "`features`, a9a, k = 100", *(reference.features(rows, ids) for ids in picks)

    path = data / "facebook_combined.txt.gz"
    graph, ours = read_graph(path), select(path, "-k", 100, "--shuffle", "--objective", "cut").result["ids"]
    yield (
        "`cut`, facebook, k = 100",
        *(reference.cut(graph, ids) for ids in (ours, reference.greedy_cut(graph, 100))),
    )

    rows = fashion(60_000)
    picks = (
        streamcore.select(rows, 50, objective="logdet", shuffle=True).ids,
        reference.greedy_logdet(rows, 50),
    )
    yield "`logdet`, 60,000 images, k = 50", *(reference.logdet(rows, ids) for ids in picks)


def _constraints(data: Path, scratch: Path) -> Iterator[tuple[str, float, float]]:
    path = data / "rail507.jsonl.gz"
    shifts = [json.loads(line) for line in gzip.decompress(path.read_bytes()).splitlines()]
    sets, costs = (
        dict(enumerate(set(shift["covers"]) for shift in shifts)),
        [shift["cost"] for shift in shifts],
    )
    ours = select(path, "--shuffle", "--column", "covers", "--cost-column", "cost", "--budget", 60).result[
        "ids"
    ]
    assert sum(costs[i] for i in ours) <= 60
    yield (
        "rail507, budget 60",
        *(reference.coverage(sets, ids) for ids in (ours, reference.greedy_per_cost(sets, costs, 60))),
    )

    path = data / "retail.dat.gz"
    sets, lines = read_sets(path), gzip.decompress(path.read_bytes()).splitlines(keepends=True)
    offline = reference.greedy_coverage(sets, 100)
    (scratch / "initial").write_bytes(b"".join(lines[i] for i in offline[:30]))
    ours = select(path, "-k", 50, "--shuffle", "--initial", scratch / "initial").result["ids"]
    assert not set(ours) & set(offline[:30])
    start, *values = (reference.coverage(sets, offline[:30] + ids) for ids in ([], ours, offline[30:80]))
    yield "retail, 50 after an initial 30", *(value - start for value in values)

    halves = {scratch / "first": lines[: len(lines) // 2], scratch / "second": lines[len(lines) // 2 :]}
    for state, half in halves.items():
        select("-", "-k", 100, "--shuffle", "--save", state, input=b"".join(half))
    ours = run(STREAMCORE, "merge", *halves, "--json").result["ids"]
    yield (
        "retail, halves saved and merged, k = 100",
        *(reference.coverage(sets, ids) for ids in (ours, offline)),
    )
