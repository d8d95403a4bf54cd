"""Train a classifier on k picked images, and on k random ones. The picking never sees a label.

    python examples/train_on_picks.py           scikit-learn's digits
    python examples/train_on_picks.py FOLDER    Fashion-MNIST, as its four idx files (*-ubyte.gz)

It needs scikit-learn. Picking helps most when k is small: on Fashion-MNIST it gains about four points at
k = 100, and nothing at k = 1,000.
"""

import gzip
import sys
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

import streamcore

SEEDS = 5


def digits(seed):
    images, labels = load_digits(return_X_y=True)
    return train_test_split(images / 16, labels, test_size=0.3, random_state=seed)


def fashion(folder):
    def read(name, header):
        return np.frombuffer(gzip.decompress(Path(folder, name).read_bytes()), np.uint8, offset=header)

    parts = ("train", "t10k")
    images = [read(f"{part}-images-idx3-ubyte.gz", 16).reshape(-1, 784) / np.float32(255) for part in parts]
    return *images, *(read(f"{part}-labels-idx1-ubyte.gz", 8) for part in parts)


def accuracies(train, test, train_labels, test_labels, k, seed):
    def accuracy(rows, weights=None):
        model = LogisticRegression(max_iter=1000).fit(train[rows], train_labels[rows], weights)
        return 100 * model.score(test, test_labels)

    result = streamcore.select(train, k=k, shuffle=True, seed=seed)
    by_chance = np.random.default_rng(seed).choice(len(train), k, replace=False)
    # With a mean weight of 1, all three models are regularised alike.
    weights = np.array(result.weights) / np.mean(result.weights)
    return accuracy(by_chance), accuracy(result.ids), accuracy(result.ids, weights)


if len(sys.argv) > 1:
    splits, sizes = [fashion(sys.argv[1])] * SEEDS, (100, 300, 1000)
else:
    splits, sizes = [digits(seed) for seed in range(SEEDS)], (20, 50, 100)

print(f"Test accuracy in percent: the mean of {SEEDS} seeds, and their standard deviation")
print(f"{'k':>5}{'random':>14}{'picked':>14}{'weighted':>14}")
for k in sizes:
    runs = np.array([accuracies(*split, k, seed) for seed, split in enumerate(splits)])
    print(f"{k:5}", *(f"{column.mean():7.1f} ± {column.std(ddof=1):3.1f}" for column in runs.T), flush=True)
