"""Labelling in rounds, beside other ways to choose what to label, and what weights and labels cost."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from data import made, patches
from measure import RIVALS, STREAMCORE, python_with, run, select, table
from sections.text import rows_of

import streamcore

CORPORA = {
    "Banking77": ("banking77_{}.csv.gz", "category"),
    "CLINC150": ("clinc150_{}.jsonl.gz", "intent"),
    "AG News": ("agnews_{}.jsonl.gz", "label"),
    "Google News": ("googlenews_{}.jsonl.gz", "label"),
    "Ohsumed": ("ohsumed_{}.jsonl.gz", "label"),
}
ROUNDS = 4
SHARE = 0.3
RANDOM_DRAWS = 3
MOST_BADGE_CLASSES = 4
"""small-text holds a vector for each text and class, and compares them all for every pick."""


class Corpus:
    """A corpus's vectors, and the models that some of its labels train."""

    def __init__(self, name: str, data: Path, scratch: Path) -> None:
        pattern, column = CORPORA[name]
        self.scratch = scratch
        parts = []
        for part in ("train", "test"):
            path = data / pattern.format(part)
            embed = (STREAMCORE, "embed", path, "--column", "text", "-o")
            vectors = made(scratch / f"{name.replace(' ', '')}-{part}.npy", lambda to: run(*embed, to))  # noqa: B023
            rows = rows_of(path)
            parts.append(
                (np.load(vectors), np.array([row[column] for row in rows]), [row["text"] for row in rows])
            )
        (self.vectors, self.labels, self.texts), (self.tests, self.test_labels, self.test_texts) = parts
        self.every = np.arange(len(self.labels))
        self.step = round(SHARE * len(self.labels) / ROUNDS)
        self.model = cache(lambda done: _fit(self.vectors[list(done)], self.labels[list(done)]))

    def accuracy(self, done: tuple[int, ...]) -> float:
        return 100 * float(self.model(done).score(self.tests, self.test_labels))

    def accuracy_by_words(self, done: tuple[int, ...]) -> float:
        """Of another kind of model than the one that chose the texts."""
        from sklearn.feature_extraction.text import TfidfVectorizer
        from sklearn.svm import LinearSVC

        words = TfidfVectorizer(sublinear_tf=True)
        model = LinearSVC().fit(
            words.fit_transform([self.texts[row] for row in done]), self.labels[list(done)]
        )
        return 100 * float(model.score(words.transform(self.test_texts), self.test_labels))

    def campaign(self, choose: "Choose") -> list[tuple[int, ...]]:
        """What is labelled after each round. Every method starts from streamcore's first round."""
        labelled = [self.first_round]
        while len(labelled) < ROUNDS:
            rest = np.setdiff1d(self.every, labelled[-1])
            labelled.append((*labelled[-1], *rest[choose(self, labelled[-1], rest)].tolist()))
        return labelled

    @cached_property
    def first_round(self) -> tuple[int, ...]:
        return tuple(streamcore.select(self.vectors, self.step).ids)


Choose = Callable[[Corpus, tuple[int, ...], Any], Any]
"""Gives the next texts to label, as places among those that are left."""


def _fit(vectors: Any, labels: Any) -> Any:
    from sklearn.linear_model import LogisticRegression

    return LogisticRegression(C=10, max_iter=1000).fit(vectors, labels)


def _by_labels(corpus: Corpus, done: tuple[int, ...], rest: Any) -> Any:
    labels = corpus.labels.astype(object)
    labels[rest] = None
    ids = streamcore.select({"x": corpus.vectors, "y": labels}, corpus.step, label_column="y").ids
    return np.searchsorted(rest, ids)


def _by_initial(corpus: Corpus, done: tuple[int, ...], rest: Any) -> Any:
    return streamcore.select(corpus.vectors[rest], corpus.step, initial=corpus.vectors[list(done)]).ids


def _by_margin(corpus: Corpus, done: tuple[int, ...], rest: Any) -> Any:
    likeliest = np.sort(corpus.model(done).predict_proba(corpus.vectors[rest]))
    return np.argsort(likeliest[:, -1] - likeliest[:, -2])[: corpus.step]


def _by_badge(corpus: Corpus, done: tuple[int, ...], rest: Any) -> Any:
    """As Ash et al. define it: k-means++ on the gradients. Each is an outer product, so none is formed."""
    vectors = corpus.vectors[rest]
    errors = corpus.model(done).predict_proba(vectors).astype(np.float32)
    errors[np.arange(len(rest)), errors.argmax(axis=1)] -= 1
    norms = (errors**2).sum(axis=1) * (vectors**2).sum(axis=1)
    random = np.random.default_rng(0)
    picks = [int(norms.argmax())]
    nearest = np.full(len(rest), np.inf)
    while len(picks) < corpus.step:
        last = picks[-1]
        products = (errors @ errors[last]) * (vectors @ vectors[last])
        nearest = np.clip(norms + norms[last] - 2 * products, 0, nearest)
        nearest[last] = 0
        picks.append(int(random.choice(len(rest), p=nearest / nearest.sum())))
    return picks


def _by_small_text(corpus: Corpus, done: tuple[int, ...], rest: Any) -> Any:
    path = corpus.scratch / "badge.npz"
    vectors = corpus.vectors[rest]
    np.savez(path, vectors=vectors, probabilities=corpus.model(done).predict_proba(vectors))
    return run(python_with("labels"), RIVALS / "badge.py", path, corpus.step).result


METHODS: dict[str, Choose] = {
    "`--label-column`": _by_labels,
    "`--initial`": _by_initial,
    "margin": _by_margin,
    "BADGE": _by_badge,
    "small-text": _by_small_text,
}


def rounds(data: Path, scratch: Path) -> None:
    by_vectors = {}
    by_words = {}
    for name in CORPORA:
        by_vectors[name], by_words[name] = _compare(Corpus(name, data, scratch))
    header = " | ".join(["random", *METHODS, "all labels"])
    last = {name: figures[-1] for name, figures in by_vectors.items()}
    table(
        f"Accuracy at {SHARE:.0%}", f"corpus | {header}", _rows(last | {"mean": np.mean([*last.values()], 0)})
    )
    means = np.mean([*by_vectors.values()], 0)
    table("The mean after each round", f"round | {header}", _rows(dict(enumerate(means, 1))))
    leads = {name: figures[1:, 1] - figures[1:, 2] for name, figures in by_vectors.items()}
    table("The lead over --initial", "corpus | round 2 | round 3 | round 4", _rows(leads))
    by_words["mean"] = np.mean([*by_words.values()], 0)
    table(
        "A model of the words",
        "corpus | random | `--label-column` | `--initial` | all labels",
        _rows(by_words),
    )


def _compare(corpus: Corpus) -> tuple[Any, list[float]]:
    """A row of accuracies for each round, and one for a model of the words after the last."""
    orders = [np.random.default_rng(seed).permutation(corpus.every).tolist() for seed in range(RANDOM_DRAWS)]
    draws = [[tuple(order[: corpus.step * (1 + round)]) for round in range(ROUNDS)] for order in orders]
    columns = [np.mean([list(map(corpus.accuracy, draw)) for draw in draws], 0)]
    last = []
    for choose in METHODS.values():
        if choose is _by_small_text and len(set(corpus.labels)) > MOST_BADGE_CLASSES:
            columns.append([np.nan] * ROUNDS)
            continue
        labelled = corpus.campaign(choose)
        columns.append(list(map(corpus.accuracy, labelled)))
        last.append(labelled[-1])
    everything = tuple(corpus.every.tolist())
    columns.append([corpus.accuracy(everything)] * ROUNDS)
    by_chance = float(np.mean([corpus.accuracy_by_words(draw[-1]) for draw in draws]))
    return np.transpose(columns), [by_chance, *map(corpus.accuracy_by_words, (*last[:2], everything))]


def _rows(figures: dict[Any, Any]) -> Iterator[list[object]]:
    for name, row in figures.items():
        yield [name, *("–" if np.isnan(figure) else f"{figure:.1f}" for figure in row)]


def weights(data: Path, scratch: Path) -> None:
    """The weighted loss of the picks, over that of the picks from as many copies."""
    from sklearn.metrics import pairwise_distances_argmin_min

    vectors = Corpus("Banking77", data, scratch).vectors
    random = np.random.default_rng(0)
    counts = np.minimum(random.zipf(2, len(vectors)), 500)
    copies = random.permutation(np.repeat(np.arange(len(vectors)), counts))

    def loss(ids: Any) -> float:
        return float(np.average(pairwise_distances_argmin_min(vectors, vectors[ids])[1] ** 2, weights=counts))

    def compare(options: dict[str, Any]) -> list[object]:
        ours = loss(streamcore.select({"x": vectors, "w": counts}, weight_column="w", **options).ids)
        theirs = loss(copies[streamcore.select(vectors[copies], **options).ids])
        ignored = loss(streamcore.select(vectors, **options).ids)
        return [
            ", ".join(f"{name} {value}" for name, value in options.items()),
            f"{ours / theirs:.3f}",
            f"{ignored / theirs:.3f}",
        ]

    jobs = [{"k": 8}, {"k": 100}, {"k": 1000}, {"k": 1000, "memory": "64MB"}, {"k": 50, "block_size": 1000}]
    table("Weighted loss, over that of copies", "job | with weights | without", map(compare, jobs))


def labelled_million(data: Path, scratch: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def write(path: Path) -> None:
        """The classes are 20 directions, so they overlap as real ones do."""
        vectors = np.load(made(scratch / "patches.npy", lambda to: np.save(to, patches(1_000_000))))
        random = np.random.default_rng(0)
        centred = vectors - vectors.mean(axis=0)
        classes = (centred @ random.normal(size=(vectors.shape[1], 20)).astype(np.float32)).argmax(axis=1)
        columns = {"x": pa.FixedSizeListArray.from_arrays(vectors.reshape(-1), vectors.shape[1])}
        for name, share in (("few", 0.01), ("many", 0.1)):
            columns[name] = pa.array(classes, mask=random.random(len(classes)) >= share)
        pq.write_table(
            pa.table(columns), path, row_group_size=2**15, use_dictionary=False, compression="none"
        )

    path = made(scratch / "labelled-patches.parquet", write)

    def compare(k: int, column: str, memory: str) -> list[object]:
        job = (path, "--column", "x", "-k", k, "--memory", memory)
        plain = select(*job)
        ours = select(*job, "--label-column", column)
        labels = f"{1_000_000 - ours.result['items']:,}"
        return [f"{k:,}", labels, memory, ours, plain, f"{ours.seconds / plain.seconds:.2f}"]

    jobs = [(100, "few", "1GB"), (1000, "few", "1GB"), (10_000, "many", "256MB")]
    table(
        "A million records",
        "k | labelled | `--memory` | with labels | plain | ratio",
        (compare(*job) for job in jobs),
    )
