"""The benchmarks' inputs: generated ones, which are seeded, and public ones, read without the engine."""

import gzip
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

FASHION = Path("/usr/share/datasets/fashion-mnist/train-images-idx3-ubyte.gz")
"""Where Debian's dataset-fashion-mnist puts the training images."""


def generated_sets(count: int, seed: int = 0) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    """Offsets and elements, in pieces: about ten elements a set, drawn log-uniformly from 100,000."""
    random = np.random.default_rng(seed)
    for start in range(0, count, 100_000):
        sizes = 1 + random.poisson(9, min(100_000, count - start))
        yield np.append(0, np.cumsum(sizes)), (100_000 ** random.random(sizes.sum())).astype(np.int64)


def write_sets(path: str | Path, count: int, seed: int = 0) -> None:
    """One set a line."""
    powers = 10 ** np.arange(4, -1, -1)
    with open(path, "wb") as file:
        for offsets, elements in generated_sets(count, seed):
            text = np.full((len(elements), 6), ord(" "), np.uint8)
            text[:, :5] = np.where(
                elements[:, None] >= powers, ord("0") + elements[:, None] // powers % 10, 0
            )
            text[offsets[1:] - 1, 5] = ord("\n")
            file.write(text[text != 0].tobytes())


def write_text(path: Path, count: int = 4_000_000) -> None:
    """The generated sets as sentences, with a made-up word for each element."""
    random = np.random.default_rng(0)
    letters = np.array(list("abcdefghijklmnopqrstuvwxyz"))
    words = np.array(["".join(random.choice(letters, 2 + len(str(i)))) for i in range(100_000)], object)
    with path.open("w") as file:
        for offsets, elements in generated_sets(count):
            tokens = words[elements].tolist()
            file.writelines(f"{' '.join(tokens[a:b]).capitalize()}.\n" for a, b in pairwise(offsets.tolist()))


def made(path: Path, write: Callable[[Path], object]) -> Path:
    """The file, which is written if it is not there yet."""
    if not path.exists():
        draft = path.with_name(f"draft-{path.name}")
        write(draft)
        draft.rename(path)
    return path


def sets_file(folder: Path, count: int) -> Path:
    return made(folder / f"sets-{count}.txt", lambda path: write_sets(path, count))


def mixture(count: int, width: int, seed: int = 0) -> NDArray[np.float32]:
    """Vectors around 2,000 centres of unequal weight, varying in 16 directions as embeddings do."""
    random = np.random.default_rng(seed)
    centres = random.standard_normal((2000, width), np.float32)
    directions = random.standard_normal((16, width), np.float32) / 4
    vectors = centres[(2000 * random.random(count) ** 2).astype(int)]
    for part in np.array_split(vectors, 1 + count // 50_000):
        part += random.standard_normal((len(part), 16), np.float32) @ directions
        part += 0.1 * random.standard_normal(part.shape, np.float32)
    return vectors


def planted(count: int, clusters: int, width: int) -> tuple[NDArray[np.float32], NDArray[Any]]:
    """Vectors in round clusters of about equal size that lie well apart, and each one's cluster."""
    random = np.random.default_rng(0)
    labels = random.integers(clusters, size=count)
    centres = 4 * random.standard_normal((clusters, width), np.float32)
    return centres[labels] + random.standard_normal((count, width), np.float32), labels


def fashion(count: int) -> NDArray[np.float32]:
    with gzip.open(FASHION) as file:
        pixels = np.frombuffer(file.read(16 + 784 * count), np.uint8, offset=16)
    return pixels.reshape(count, 784) / np.float32(255)


def fashion_labels(count: int) -> NDArray[np.uint8]:
    with gzip.open(FASHION.with_name("train-labels-idx1-ubyte.gz")) as file:
        return np.frombuffer(file.read(8 + count), np.uint8, offset=8)


def patches(count: int, seed: int = 0) -> NDArray[np.float32]:
    """Windows of 8 by 16 pixels, cut at random from the images: real vectors in any number, many blank."""
    random, images = np.random.default_rng(seed), fashion(60_000).reshape(-1, 28, 28)
    windows = np.lib.stride_tricks.sliding_window_view(images, (8, 16), axis=(1, 2))
    return windows[tuple(random.integers(size, size=count) for size in windows.shape[:3])].reshape(count, 128)


def lines_of(path: Path) -> Iterator[list[str]]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        yield from (line.split() for line in file if line.strip() and line[0] != "#")


def read_sets(path: Path) -> dict[int, set[int]]:
    return {number: set(map(int, line)) for number, line in enumerate(lines_of(path))}


def read_graph(path: Path) -> dict[int, set[int]]:
    """Each node with its neighbours and itself, in the order of the labels."""
    nodes: dict[int, set[int]] = defaultdict(set)
    for line in lines_of(path):
        for end in line:
            nodes[int(end)].update(map(int, line))
    return dict(sorted(nodes.items()))


def write_documents(path: Path, size: int, seed: int = 0) -> None:
    """About `size` bytes of JSON Lines, whose texts have some 150 made-up words each.

    Words follow Zipf's law, with a steeper tail as in real text, so that 2 GB hold millions of different
    ones. A fifth of a text's words repeat its earlier ones.
    """
    random, written, count = np.random.default_rng(seed), 0, 0
    with path.open("wb") as file:
        while written < size:
            ends = np.cumsum(1 + random.lognormal(4.8, 0.7, 2000).astype(int))
            luck = random.random(ends[-1])
            ranks = np.where(
                luck < 0.1, 2e4 * np.maximum(10 * luck, 1e-9) ** -1.5 % 2**35, 2e4 ** ((luck - 0.1) / 0.9)
            )
            repeats = np.flatnonzero(random.random(len(ranks)) < 0.2)
            ranks[repeats] = ranks[repeats - random.integers(1, 20, len(repeats))]
            digits = (16 * ranks.astype(np.int64))[:, None] >> np.arange(0, 44, 4)
            letters = (ord("a") + (digits.astype(np.uint8) & 15)) * (digits > 0)
            letters[:, -1] = ord(" ")
            letters[ends - 1, -1] = ord("\n")
            for text in letters[letters > 0].tobytes().splitlines():
                written += file.write(b'{"id": %d, "text": "%s."}\n' % (count, text))
                count += 1
