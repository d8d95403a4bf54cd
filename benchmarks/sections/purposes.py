"""Picks like some examples, spread out, or until a share: their quality, and their speed beside the peers."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import reference
from data import fashion, read_sets
from measure import RIVALS, python_with, run, table
from scipy import sparse
from sections.text import INTENTS, rows_of, split

import streamcore

DRAWS = 40


def peer(method: str, k: int, rows: Any, scratch: Path, draws: Any = None) -> list[dict[str, Any]]:
    paths = [scratch / f"rows.np{'z' if sparse.issparse(rows) else 'y'}"]
    sparse.save_npz(paths[0], rows, compressed=False) if sparse.issparse(rows) else np.save(paths[0], rows)
    if draws is not None:
        paths.append(scratch / "examples.npy")
        np.save(paths[1], draws)
    return list(run(python_with("submodular"), RIVALS / "purposes.py", method, k, *paths).result)


def timed(rows: Any, k: int | None, **options: Any) -> tuple[float, streamcore.Result]:
    """The best of three, of which the first also warms the kernels."""
    runs = []
    for _ in range(3):
        start = time.perf_counter()
        result = streamcore.select(rows, k, **options)
        runs.append(time.perf_counter() - start)
    return min(runs), result


def drawn(labels: Any, seed: int) -> tuple[Any, Any]:
    """Five classes, and the positions of five texts of each."""
    random = np.random.default_rng(1000 + seed)
    classes = random.choice(np.unique(labels), 5, replace=False)
    return classes, np.concatenate([random.choice(np.flatnonzero(labels == c), 5, False) for c in classes])


def like(data: Path, scratch: Path) -> None:
    header = "data | method | of the five classes | worst draw | 80% and 10 each | repeats | cosine over 0.95"
    rows = (row for name in INTENTS for row in _like_rows(data, scratch, name))
    table(f"100 picks like 25 test texts, with every text there five times; {DRAWS} draws", header, rows)


def _like_rows(data: Path, scratch: Path, name: str) -> Iterator[list[str]]:
    train, test = (split(data, scratch, name, part) for part in ("train", "test"))
    vectors, tests, count = np.tile(np.load(train.vectors), (5, 1)), np.load(test.vectors), len(train.labels)
    texts, test_texts = ([row["text"] for row in rows_of(each.path)] for each in (train, test))
    classes, draws = zip(*(drawn(test.labels, seed) for seed in range(DRAWS)), strict=True)

    def by_words(**options: Any) -> list[list[int]]:
        examples = ([test_texts[i] for i in draw] for draw in draws)
        return [streamcore.select(texts * 5, 100, like=each, **options).ids for each in examples]

    methods = {
        "`likeness`": [streamcore.select(vectors, 100, like=tests[draw]).ids for draw in draws],
        "nearest neighbours": [np.argsort(-(vectors @ tests[draw].T).max(axis=1))[:100] for draw in draws],
        "submodlib's FLQMI": [ran["ids"] for ran in peer("FLQMI", 100, vectors, scratch, tests[list(draws)])],
        "`overlap`, on words": by_words(),
        "`coverage`, on words": by_words(objective="coverage"),
    }
    for method, answers in methods.items():
        ids = np.array(answers) % count
        hits = (train.labels[ids][:, None] == np.array(classes)[:, :, None]).sum(axis=2)
        passed = (hits.sum(axis=1) >= 80) & (hits.min(axis=1) >= 10)
        repeats = np.mean([100 - len(set(row)) for row in ids])
        near = np.mean([np.triu(vectors[row] @ vectors[row].T > 0.95, 1).any(axis=0).sum() for row in ids])
        shares = f"{hits.sum(axis=1).mean():.0f}%", f"{hits.sum(axis=1).min()}%"
        yield [name, method, *shares, f"{passed.sum()} of {DRAWS}", f"{repeats:.1f}", f"{near:.1f}"]


def purposes(data: Path, scratch: Path) -> None:
    header = "case | value ÷ offline greedy's | seconds | peer | its seconds | speed-up"
    table("Each objective, k = 100", header, _objective_rows(data, scratch))
    sets = read_sets(data / "retail.dat.gz")
    offline = _greedy_until(sets, 0.95)
    runs = {"default": {}, "`--shuffle`": {"shuffle": True}, "`--memory 32MB`": {"memory": "32MB"}}
    found = {name: timed(list(sets.values()), None, until="95%", **more) for name, more in runs.items()}
    rows = (
        [name, result.blocks, len(result.ids), f"{len(result.ids) / offline:.3f}", f"{seconds:.2f}"]
        for name, (seconds, result) in found.items()
    )
    table(f"95% of retail; offline greedy takes {offline:,}", "run | blocks | picks | ratio | seconds", rows)


def _greedy_until(sets: dict[int, set[int]], share: float) -> int:
    target, covered = share * reference.coverage(sets, sets), set[int]()
    order = reference.greedy_coverage(sets, len(sets) // 10)
    return next(i for i, pick in enumerate(order, 1) if len(covered := covered | sets[pick]) >= target)


def _objective_rows(data: Path, scratch: Path) -> Iterator[list[str]]:
    train, test = (split(data, scratch, "CLINC150", part) for part in ("train", "test"))
    vectors, draw = np.load(train.vectors), drawn(test.labels, 0)[1]
    copies, examples = np.tile(vectors, (5, 1)), np.load(test.vectors)[draw]
    texts, test_texts = ([row["text"] for row in rows_of(each.path)] for each in (train, test))
    sets = list(read_sets(data / "retail.dat.gz").values())
    ends, elements = np.cumsum([0, *map(len, sets)]), [element for each in sets for element in sorted(each)]
    baskets = sparse.csr_matrix((np.ones(len(elements)), elements, ends))
    near = np.concatenate([np.argpartition(-part @ vectors.T, 50)[:, :50] for part in np.split(vectors, 15)])
    cosines = np.array([vectors[row] @ vector for row, vector in zip(near, vectors, strict=True)], float)
    graph = sparse.csr_matrix((cosines.ravel(), near.ravel(), np.arange(len(near) + 1) * 50))
    cases: list[tuple[str, Any, dict[str, Any], str | None]] = [
        ("`likeness`, CLINC150 × 5", copies, {"like": examples}, "FLQMI"),
        ("`facility --like`, the same", copies, {"like": examples, "objective": "facility"}, "FLQMI"),
        ("`overlap`, its words", texts * 5, {"like": [test_texts[i] for i in draw]}, None),
        ("`facility`, its 50 nearest neighbours", graph, {"objective": "facility"}, "FacilityLocation"),
        (
            "the same, `--finish greedy`",
            graph,
            {"objective": "facility", "finish": "greedy"},
            "FacilityLocation",
        ),
        (
            "`facility`, all its similarities",
            np.maximum(vectors @ vectors.T, 0),
            {"objective": "facility"},
            "FacilityLocation",
        ),
        (
            "`coverage`, cap 3, retail",
            baskets,
            {"objective": "coverage", "params": {"cap": 3}},
            "MaxCoverage",
        ),
        (
            "`features`, sigmoid, 20,000 images",
            fashion(20_000),
            {"objective": "features", "params": {"concave": "sigmoid"}},
            "FeatureBased",
        ),
    ]
    for title, rows, options, method in cases:
        seconds, result = timed(rows, 100, **options)
        offline = streamcore.select(rows, 100, block_size=result.items, **options | {"finish": "greedy"})
        cells = [title, f"{result.value / offline.value:.4f}", f"{seconds:.3f}"]
        if method is None:
            yield [*cells, "none", "", ""]
            continue
        runs = peer(method, 100, rows, scratch, np.array([examples] * 3))
        theirs = min(ran["seconds"] for ran in runs)
        yield [*cells, method, f"{theirs:.3f}", f"{theirs / seconds:.1f}×"]


def spread(data: Path, scratch: Path) -> None:
    header = (
        "data | k | blocks | radius ÷ offline | reported ÷ true | bound ÷ true | seconds | peers' seconds"
    )
    table("Spread beside offline farthest-point sampling", header, _spread_rows(data, scratch))


def _spread_rows(data: Path, scratch: Path) -> Iterator[list[Any]]:
    images, vectors = fashion(60_000), np.load(split(data, scratch, "Banking77", "train").vectors)
    pixels = np.ascontiguousarray(images.reshape(-1, 28, 28)[:, 6:22:4, 8:20]).reshape(-1, 3)
    cases = [
        ("Banking77's vectors", vectors, 100, ["fpsample", "DisparityMin"]),
        ("60,000 images", images, 100, ["fpsample"]),
        ("960,000 runs of 3 pixels", pixels, 1000, ["fpsample", "fpsample-buckets"]),
    ]
    for title, rows, k, methods in cases:
        seconds, result = timed(rows, k, objective="spread")
        theirs = {method: peer(method, k, rows, scratch)[0] for method in methods}
        true, offline = (_radius(rows, rows[ids]) for ids in (result.ids, theirs["fpsample"]["ids"]))
        ratios = (true / offline, (result.radius or 0) / true, (result.radius_bound or 0) / true)
        others = ", ".join(f"{method} {ran['seconds']:.3g}" for method, ran in theirs.items())
        yield [
            title,
            f"{k:,}",
            result.blocks,
            *(f"{ratio:.3f}" for ratio in ratios),
            f"{seconds:.3g}",
            others,
        ]


def _radius(rows: Any, picks: Any) -> float:
    norms, parts = np.square(picks).sum(axis=1), np.array_split(rows, len(rows) // 2000 + 1)
    squares = (
        ((norms - 2 * part @ picks.T).min(axis=1) + np.square(part).sum(axis=1)).max() for part in parts
    )
    return float(np.sqrt(max(squares)))
