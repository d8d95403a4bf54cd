"""Logs: how well lines are grouped, how many kinds the picks show, and the speed, all beside Drain3."""

import csv
import gzip
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from data import made
from measure import RIVALS, STREAMCORE, Run, python_with, run, select, table

LINES = 1_000_000
NAMES = 200_000


def drain(*arguments: object) -> Run:
    return run(python_with("texts"), RIVALS / "logs.py", *arguments)


def logs(data: Path, scratch: Path) -> None:
    accuracy = []
    shown = []
    for path in _labelled_logs(data):
        kinds = _labels_of(path).read_text().split()
        name = f"{path.name.split('.')[0]}, {len(set(kinds))}"
        run(STREAMCORE, "patterns", path, "--assign", scratch / "patterns.csv")
        with open(scratch / "patterns.csv") as file:
            ours = [row["pattern"] for row in csv.DictReader(file)]
        plain, *tuned = drain("group", path).result
        best = max((_accuracy(groups, kinds) for groups in tuned), key=sum)
        accuracy.append((name, *_accuracy(ours, kinds), *_accuracy(plain, kinds), *best))

        k = len(set(kinds))
        picks = [select(path, "--format", way, "-k", k).result["ids"] for way in ("log", "text")]
        by_drain = [_share_shown(_firsts_of_largest(groups, k), kinds) for groups in (plain, *tuned)]
        by_log, by_words = (_share_shown(ids, kinds) for ids in picks)
        shown.append((name, by_log, by_drain[0], max(by_drain[1:]), by_words))
    header = "log, kinds | GA | F1 | Drain3: GA | F1 | Drain3, tuned: GA | F1"
    table("Grouping by `patterns`", header, _with_mean(accuracy))
    table(
        "Kinds that k picks show",
        "log, k | `--format log` | Drain3 | Drain3, tuned | words",
        _with_mean(shown),
    )


def log_speed(data: Path, scratch: Path) -> None:
    sample = [
        line for path in _labelled_logs(data) for line in gzip.decompress(path.read_bytes()).splitlines()
    ]
    inputs = {
        "the six samples, repeated": made(scratch / "samples.log", lambda to: _write_repeated(sample, to)),
        "a service with 20 users": made(scratch / "few-names.log", lambda to: _write_service(20, to)),
        f"the same with {NAMES:,} users": made(
            scratch / "many-names.log", lambda to: _write_service(NAMES, to)
        ),
    }
    rows = []
    for title, path in inputs.items():
        ours = run(STREAMCORE, "patterns", path, "--json", repeats=3)
        theirs = drain("count", path)
        counts = f"{len(ours.result['patterns']):,}", f"{theirs.result:,}"
        rows.append([title, ours, theirs, f"{theirs.seconds / ours.seconds:.1f}", *counts])
    table("A million lines", "log | `patterns` | Drain3 | times as fast | patterns | Drain3's", rows)


def _labels_of(path: Path) -> Path:
    return path.with_name(path.name.replace("log.gz", "events"))


def _labelled_logs(data: Path) -> list[Path]:
    return [path for path in sorted((data / "logs").glob("*.log.gz")) if _labels_of(path).exists()]


def _accuracy(groups: Sequence[object], kinds: Sequence[str]) -> tuple[float, float]:
    """The share of lines whose group holds exactly the lines of their kind, and the F1 score over groups."""
    group_sizes = Counter(groups)
    kind_sizes = Counter(kinds)
    pairs = Counter(zip(groups, kinds, strict=True))
    exact = [size for (group, kind), size in pairs.items() if size == group_sizes[group] == kind_sizes[kind]]
    return sum(exact) / len(kinds), 2 * len(exact) / (len(group_sizes) + len(kind_sizes))


def _firsts_of_largest(groups: list[int], k: int) -> list[int]:
    return [groups.index(group) for group, _ in Counter(groups).most_common(k)]


def _share_shown(ids: list[int], kinds: list[str]) -> float:
    return len({kinds[i] for i in ids}) / len(set(kinds))


def _with_mean(rows: Sequence[Sequence[object]]) -> Iterator[list[object]]:
    mean = ("mean", *np.mean([row[1:] for row in rows], axis=0))
    for name, *figures in (*rows, mean):
        yield [name, *(f"{figure:.2f}" for figure in figures)]


def _write_repeated(lines: list[bytes], path: Path) -> None:
    path.write_bytes(b"".join(lines[n % len(lines)] + b"\n" for n in range(LINES)))


def _write_service(users: int, path: Path) -> None:
    """Every line names a user. Each name is seven random letters."""
    random = np.random.default_rng(0)
    letters = random.integers(ord("a"), ord("z") + 1, size=(users, 7), dtype=np.uint8)
    names = [row.tobytes().decode() for row in letters]
    messages = [
        "INFO user {} signed in from 10.0.{}.7",
        "INFO served the basket of {} in {} ms",
        "WARN slow query for {} scanned {} rows",
        "ERROR the payment of {} was declined after {} tries",
    ]
    kinds = random.choice(len(messages), LINES, p=[0.5, 0.45, 0.049, 0.001]).tolist()
    chosen = (random.permutation(LINES) % users).tolist()
    with open(path, "w") as file:
        for n, (kind, user) in enumerate(zip(kinds, chosen, strict=True)):
            time = f"2025-03-01T{n // 60_000:02}:{n // 1000 % 60:02}:{n // 17 % 59:02}"
            file.write(f"{time} {messages[kind].format(names[user], n % 251)}\n")
