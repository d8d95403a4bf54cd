"""The model "fast" beside the default one: its speed, and what a classifier learns from its picks."""

import json
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from corpora import LABELLED, rows_of, texts_and_labels, write_distinct_texts
from data import made
from measure import RIVALS, STREAMCORE, Run, python_with, run, table

import streamcore

# The bytes of a text, and how many each of these takes: fast, the default model, Model2Vec and WordLlama.
# Every command is to run for ten seconds or more.
WORKLOADS = {
    60: (2_500_000, 24_000, 800_000, 500_000),
    250: (1_500_000, 4_000, 250_000, 150_000),
    2_000: (400_000, 1_000, 30_000, 20_000),
}
SIZES = ("2 a class", "5 a class", "10%", "30%")
MULTILINGUAL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"


def peer(*arguments: object, environment: str = "static") -> Run:
    return run(python_with(environment), RIVALS / "static.py", *arguments)


def texts_file(data: Path, scratch: Path, size: int, count: int) -> Path:
    """The first `count` of the generated texts of this size."""
    most = max(WORKLOADS[size])
    whole = made(
        scratch / f"texts-{size}-{most}.jsonl", lambda to: write_distinct_texts(to, data, most, size)
    )

    def write_start(to: Path) -> None:
        with whole.open("rb") as lines, to.open("wb") as file:
            file.writelines(islice(lines, count))

    return made(scratch / f"texts-{size}-{count}.jsonl", write_start)


def model_speed(data: Path, scratch: Path) -> None:
    output = scratch / "vectors.npy"
    commands: list[Callable[[Path], Run]] = [
        lambda path: run(STREAMCORE, "embed", path, "--model", "fast", "-o", output),
        lambda path: run(STREAMCORE, "embed", path, "-o", output),
        lambda path: peer("model2vec", path, output),
        lambda path: peer("wordllama", path, output),
    ]

    def rows() -> Iterator[list[object]]:
        for size, counts in WORKLOADS.items():
            rates = []
            cells = []
            for command, count in zip(commands, counts, strict=True):
                done = command(texts_file(data, scratch, size, count))
                output.unlink()
                rates.append(count / done.seconds)
                cells.append(f"{rates[-1]:,.0f} ({done})")
            yield [f"{size:,}", *cells, *(f"{rates[0] / rate:,.1f}×" for rate in rates[1:])]

    others = ["default", "Model2Vec", "WordLlama"]
    header = " | ".join(["bytes a text", "`--model fast`", *others, *(f"÷ {name}" for name in others)])
    table("Texts a second", header, rows())


def million_texts(data: Path, scratch: Path) -> None:
    path = made(scratch / "million.jsonl", lambda to: write_distinct_texts(to, data, 1_000_000, 250))
    ours = run(STREAMCORE, "select", path, "--model", "fast", "-k", "10%", "-o", scratch / "picks.jsonl")
    theirs = peer("semhash", path)
    indexing = float(theirs.out)
    row = [ours, f"{indexing:.0f} s, {theirs.megabytes:,.0f} MB", f"{ours.seconds / indexing:.2f}"]
    table("A million texts", "`select --model fast -k 10%` | SemHash, only indexing | ratio", [row])


class Judges:
    """Logistic regression on the default model's vectors and on TF-IDF, which no picker sees."""

    def __init__(self, data: Path, scratch: Path, name: str) -> None:
        from sklearn.feature_extraction.text import TfidfVectorizer

        self.texts, labels = texts_and_labels(data, name, "train")
        test_texts, self._test_labels = texts_and_labels(data, name, "test")
        self.labels = np.array(labels)
        self.vectors = _default_vectors(data, scratch, name, "train")
        words = TfidfVectorizer(sublinear_tf=True, min_df=2, dtype=np.float32)
        self._features = [
            (self.vectors, _default_vectors(data, scratch, name, "test")),
            (words.fit_transform(self.texts), words.transform(test_texts)),
        ]

    def score(self, subsets: Sequence[Any]) -> Any:
        """Each judge's accuracy in percent, as a mean over the subsets."""
        scores = [
            [
                _accuracy(train[ids], self.labels[ids], test, self._test_labels)
                for train, test in self._features
            ]
            for ids in subsets
        ]
        return np.mean(scores, axis=0)


def model_quality(data: Path, scratch: Path) -> None:
    gains = {name: _gains(Judges(data, scratch, name)) for name in LABELLED}
    mean = np.mean(list(gains.values()), axis=0)
    for judge, title in enumerate(("the default model's vectors", "TF-IDF")):
        rows = [
            [name, *(f"{default:+.1f} / {fast:+.1f}" for default, fast in found[:, :, judge])]
            for name, found in (*gains.items(), ("mean", mean))
        ]
        kept = [f"{fast / default:.0%}" for default, fast in mean[:2, :, judge]]
        rows.append(["share of the gain kept", *kept, "", ""])
        table(f"Gain on random, default / fast, judged by {title}", " | ".join(["corpus", *SIZES]), rows)


def _gains(judges: Judges) -> Any:
    """By size, picker and judge. Few picks are noisy, so they are made from five random nine tenths."""
    count = len(judges.texts)
    classes = len(set(judges.labels))
    pickers = (judges.vectors, streamcore.embed(judges.texts, model="fast"))
    orders = [np.random.default_rng(seed).permutation(count) for seed in range(10)]
    gains = []
    for k, repeats in (
        (max(40, 2 * classes), 5),
        (max(100, 5 * classes), 5),
        (count // 10, 2),
        (count * 3 // 10, 1),
    ):
        by_chance = judges.score([order[:k] for order in orders[: 2 * repeats + 1]])
        pools = [order[count // 10 :] if repeats > 2 else order for order in orders[:repeats]]
        picked = ([pool[_pick(vectors[pool], k)] for pool in pools] for vectors in pickers)
        gains.append([judges.score(subsets) - by_chance for subsets in picked])
    return np.array(gains)


def languages(data: Path, scratch: Path) -> None:
    everything = rows_of(data / "sib200.jsonl.gz")
    path = scratch / "sib200.jsonl"
    path.write_text("".join(json.dumps(row) + "\n" for row in everything))
    folder = made(
        scratch / "multilingual", lambda to: peer("distil", MULTILINGUAL, path, to, environment="distil")
    )
    peer("model2vec", path, scratch / "theirs.npy", folder)
    ours = streamcore.embed(path, column="text", model=str(folder))
    difference = np.abs(ours - np.load(scratch / "theirs.npy")).max()
    print(f"\nThe largest difference from Model2Vec's vectors is {difference:.1g}.")
    rows = (
        [language, *_language_scores([row for row in everything if row["language"] == language], folder)]
        for language in dict.fromkeys(row["language"] for row in everything)
    )
    table("Accuracy from 35 picks", "language | random | default | fast | multilingual static", rows)


def _language_scores(rows: list[dict[str, str]], folder: Path) -> list[str]:
    """The judge reads the multilingual vectors, since a few dozen sentences teach TF-IDF nothing."""
    texts = [row["text"] for row in rows]
    labels = np.array([row["label"] for row in rows])
    train = np.flatnonzero([row["part"] == "train" for row in rows])
    test = np.setdiff1d(np.arange(len(rows)), train)
    pickers = [streamcore.embed(texts, model=model) for model in (None, "fast", str(folder))]
    pools = [np.random.default_rng(seed).permutation(train)[len(train) // 5 :] for seed in range(10)]
    ways = [[pool[:35] for pool in pools]]
    ways += [[pool[_pick(vectors[pool], 35)] for pool in pools] for vectors in pickers]
    judge = pickers[-1]
    scores = ([_accuracy(judge[ids], labels[ids], judge[test], labels[test]) for ids in way] for way in ways)
    return [f"{np.mean(each):.1f}" for each in scores]


def _default_vectors(data: Path, scratch: Path, name: str, part: str) -> Any:
    path = data / LABELLED[name][0].format(part)
    kept = scratch / f"{path.name.partition('.')[0]}.npy"
    return np.load(made(kept, lambda to: run(STREAMCORE, "embed", path, "--column", "text", "-o", to)))


def _pick(vectors: Any, k: int) -> list[int]:
    return streamcore.select(vectors, k, params={"metric": "cosine"}).ids


def _accuracy(train: Any, labels: Any, test: Any, test_labels: Any) -> float:
    from sklearn.linear_model import LogisticRegression

    if hasattr(train, "tocsr"):  # A word that no pick has gets no weight, so leaving it out only saves time.
        used = np.unique(train.indices)
        train = train[:, used]
        test = test[:, used]
    return 100 * float(LogisticRegression(C=10, max_iter=1000).fit(train, labels).score(test, test_labels))
