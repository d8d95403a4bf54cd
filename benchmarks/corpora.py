"""The public corpora of texts, and inputs of any size that are made from their words."""

import csv
import gzip
import json
import random
import string
from collections import defaultdict
from pathlib import Path

LABELLED = {
    "Banking77": ("banking77_{}.csv.gz", "category"),
    "CLINC150": ("clinc150_{}.jsonl.gz", "intent"),
    "AG News": ("agnews_{}.jsonl.gz", "label"),
    "Google News": ("googlenews_{}.jsonl.gz", "label"),
    "Ohsumed": ("ohsumed_{}.jsonl.gz", "label"),
}
"""Each corpus's files, and the column of its labels."""


def rows_of(path: Path) -> list[dict[str, str]]:
    with gzip.open(path, "rt", newline="") as file:
        return list(csv.DictReader(file) if ".csv" in path.name else map(json.loads, file))


def texts_and_labels(data: Path, name: str, part: str) -> tuple[list[str], list[str]]:
    pattern, label = LABELLED[name]
    rows = rows_of(data / pattern.format(part))
    return [row["text"] for row in rows], [row[label] for row in rows]


def write_distinct_texts(path: Path, data: Path, count: int, size: int, seed: int = 0) -> None:
    """JSON Lines with `count` different texts of about `size` bytes.

    A text joins runs of words from real texts of one class, so texts have topics. It also holds a made-up
    name that no other text has. Real text never stops bringing new words, and without such names a cache of
    words would look better than it is.
    """
    classes = defaultdict(list)
    for name in LABELLED:
        for text, label in zip(*texts_and_labels(data, name, "train"), strict=True):
            classes[name, label].append(text.split())
    topics = list(classes.values())
    rng = random.Random(seed)
    with path.open("w") as file:
        for number, topic in enumerate(rng.choices(topics, list(map(len, topics)), k=count)):
            text = _made_up_name(number)
            while len(text) < size:
                words = rng.choice(topic)
                start = rng.randrange(max(1, len(words) - 15))
                text += " " + " ".join(words[start : start + 16])
            file.write(json.dumps({"id": number, "text": text[: size + 4].rpartition(" ")[0]}) + "\n")


def _made_up_name(number: int) -> str:
    letters = ""
    for _ in range(5):
        number, letter = divmod(number, 26)
        letters += string.ascii_lowercase[letter]
    return letters.capitalize()
