"""Text: what a model trained on the picks scores, and the speed of embedding."""

import json
import resource
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from corpora import rows_of
from data import made
from measure import RIVALS, ROOT, STREAMCORE, Run, python_with, run, select, table

INTENTS = {"Banking77": ("banking77_{}.csv.gz", "category"), "CLINC150": ("clinc150_{}.jsonl.gz", "intent")}
A_CLASS = (1, 2, 5, 10, 20)
COLOURS = {"streamcore": "#1d5fc2", "k-means": "#6b7686", "random": "#c4690c", "SemHash": "#b4bcc8"}


class Split(NamedTuple):
    path: Path
    vectors: Path
    labels: Any


def peer(*arguments: object) -> Run:
    return run(python_with("texts"), RIVALS / "texts.py", *arguments)


def split(data: Path, scratch: Path, name: str, part: str) -> Split:
    path = data / INTENTS[name][0].format(part)
    vectors = made(scratch / f"{name}-{part}.npy", lambda to: run(STREAMCORE, "embed", path, "-o", to))
    return Split(path, vectors, np.array([row[INTENTS[name][1]] for row in rows_of(path)]))


def training(data: Path, scratch: Path) -> None:
    curves = {}
    for name in INTENTS:
        curves[name] = _accuracies(split(data, scratch, name, "train"), split(data, scratch, name, "test"))
        header = "k | " + " | ".join(COLOURS) + " | gain on random | random rows that do as well"
        rows = (
            [
                f"{k:,}",
                *(f"{100 * row[way]:.1f}" for way in COLOURS),
                f"{100 * (row['streamcore'] - row['random']):+.1f}",
                row["match"],
            ]
            for k, row in curves[name].items()
        )
        table(f"{name}: accuracy in percent", header, rows)
    _draw(curves, ROOT / "docs" / "accuracy.png")


def _accuracies(train: Split, test: Split) -> dict[int, dict[str, Any]]:
    from sklearn.cluster import KMeans
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import pairwise_distances_argmin

    vectors, tests, count = np.load(train.vectors), np.load(test.vectors), len(train.labels)

    def accuracy(ids: Any) -> float:
        model = LogisticRegression(C=10, max_iter=1000).fit(vectors[ids], train.labels[ids])
        return float(model.score(tests, test.labels))

    orders = [np.random.default_rng(seed).permutation(count) for seed in range(5)]
    by_chance = cache(lambda k: float(np.mean([accuracy(order[:k]) for order in orders])))
    sizes = [each * len(set(train.labels)) for each in A_CLASS]
    sizes = [k for k in sizes if k < 0.3 * count] + [round(0.3 * count)]
    theirs = peer("semhash", train.vectors, *sizes).result
    found = {}
    for k, representatives in zip(sizes, theirs, strict=True):
        centres = KMeans(k, init="random" if k > 1600 else "k-means++", n_init=1, random_state=0).fit(vectors)
        ours = accuracy(select(train.path, "--vectors", train.vectors, "-k", k).result["ids"])
        found[k] = {
            "streamcore": ours,
            "k-means": accuracy(np.unique(pairwise_distances_argmin(centres.cluster_centers_, vectors))),
            "random": by_chance(k),
            "SemHash": accuracy(representatives),
            "match": _matching(ours, k, [*sizes, round(0.55 * count), count], by_chance),
        }
    return found


def _matching(target: float, k: int, sizes: list[int], by_chance: Callable[[int], float]) -> str:
    """Where the random samples' curve reaches the target, by interpolation on a logarithmic scale."""
    above = next((i for i, size in enumerate(sizes) if by_chance(size) >= target), None)
    if not above:
        return "none" if above is None else f"under {sizes[0]:,}"
    ends = sizes[above - 1 : above + 1]
    size = np.exp(np.interp(target, [by_chance(end) for end in ends], np.log(ends)))
    return f"{round(size, -1):,.0f} ({size / k:.1f}×)"


def _draw(curves: dict[str, dict[int, dict[str, Any]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.6, 3.3), layout="constrained")
    for axes, (name, rows) in zip(figure.subplots(1, 2, sharey=True), curves.items(), strict=True):
        for way, colour in reversed(COLOURS.items()):
            scores = [100 * row[way] for row in rows.values()]
            width = 2.4 if way in ("streamcore", "random") else 1.2
            axes.plot(
                list(rows), scores, "o-", color=colour, label=way, linewidth=width, markersize=1.8 * width
            )
        axes.set(xscale="log", title=name, xlabel="texts picked (k)", ylim=(0, 100))
        axes.set_xticks(list(rows), [f"{k:,}" for k in rows])
        axes.minorticks_off()
        axes.grid(axis="y", color="#e6e9ee")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("test accuracy (%)")
    figure.axes[1].legend(frameon=False, loc="center right", reverse=True)
    figure.savefig(path, dpi=110)


def embedding(data: Path, scratch: Path) -> None:
    from streamcore.connectors.encoders.onnx import OnnxEncoder
    from streamcore.connectors.encoders.onnx_recipe import DEFAULT_MODEL

    folder = OnnxEncoder(DEFAULT_MODEL).tokenizer_file.parent
    short = [row["text"] for row in rows_of(data / "banking77_train.csv.gz")]
    long = [f"{row['question']}\n{row['answer']}" for row in rows_of(data / "gsm8k_train.jsonl.gz")[:500]]

    def rows() -> Iterator[list[object]]:
        for name, texts in (("Banking77", short), ("GSM8K", long)):
            path = _texts_file(scratch / f"{name}.jsonl", texts)
            before = _processor_seconds()
            ours = run(STREAMCORE, "embed", path, "-o", scratch / "out.npy")
            cores = (_processor_seconds() - before) / ours.seconds
            picking = select(path, "--embed", "-k", "5%")
            others = [peer(way, path, folder) for way in ("sorted", "fastembed")]
            yield [f"{name}, {len(texts):,}", f"{cores:.2f}", ours, picking, *others]

    header = "texts | cores busy | `embed` | `select --embed -k 5%` | length-sorted loop | fastembed"
    table("Embedding", header, rows())


def embedding_memory(data: Path, scratch: Path) -> None:
    texts = [row["text"] for row in rows_of(data / "clinc150_train.jsonl.gz")]

    def rows() -> Iterator[list[object]]:
        for count in (3_000, 30_000):
            numbered = [f"{texts[i % len(texts)]} {i // len(texts)}" for i in range(count)]
            path = _texts_file(scratch / f"texts-{count}.jsonl", numbered)
            runs = (
                run(STREAMCORE, "embed", path, "-o", scratch / "out.npy"),
                select(path, "--embed", "-k", 500),
            )
            yield [f"{count:,}", *(f"{each.megabytes:,.0f} MB" for each in runs)]

    table("Memory while embedding", "texts | `embed` | `select --embed -k 500`", rows())


def _texts_file(path: Path, texts: list[str]) -> Path:
    path.write_text("".join(json.dumps({"text": text}) + "\n" for text in texts))
    return path


def _processor_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
