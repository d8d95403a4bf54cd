"""Cleaning: what it finds and loses on public texts, and its time and memory beside the peers."""

import json
import random
import re
import string
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from corpora import rows_of
from data import made
from measure import RIVALS, STREAMCORE, Run, python_with, run, table
from sections.static_models import texts_file

import streamcore
from streamcore.cleaning.similarity import similarities
from streamcore.cleaning.templates import FEWEST_RECORDS, Templates
from streamcore.cleaning.words import Fingerprints, Words
from streamcore.connectors.text.folding import fold
from streamcore.items.columns import Ragged, take

CORPORA = {
    "GSM8K questions": ("gsm8k_train.jsonl.gz", "question"),
    "AG News": ("agnews_train.jsonl.gz", "text"),
    "Ohsumed": ("ohsumed_train.jsonl.gz", "text"),
    "Banking77": ("banking77_train.csv.gz", "text"),
}
PEERS = {"datatrove": "cleaning", "text-dedup": "text-dedup", "rensa": "cleaning", "SemHash": "static"}
"""Each with its environment."""
_WORDS = ["river", "seven", "often", "yellow", "market", "quickly", "table", "north"]
_CHARACTERS = "河七常黄市快桌北"


def _change_words(rng: random.Random, text: str, share: float = 0.02) -> str:
    """Each word with that chance. In Chinese, a word is taken to be two characters."""
    if text.count(" ") * 12 < len(text):
        pieces = re.findall("..?", text)
        return "".join("".join(rng.choices(_CHARACTERS, k=2)) if rng.random() < share else p for p in pieces)
    return " ".join(rng.choice(_WORDS) if rng.random() < share else word for word in text.split(" "))


EDITS: dict[str, Callable[[random.Random, str], str]] = {
    "case and spacing": lambda rng, text: text.upper().replace(" ", "  "),
    "punctuation": lambda rng, text: re.sub(r"[^\w\s]", "", text) + "!",
    "an added line": lambda rng, text: f"{text}\nPosted by user{rng.randrange(10**6)} on the forum",
    "2% of the words": _change_words,
}


def _texts(data: Path, name: str) -> list[str]:
    if name == "Chinese sentences":
        return [row["text"] for row in rows_of(data / "sib200.jsonl.gz") if "zho_Hans" in row.values()]
    file, column = CORPORA[name]
    return [row[column] for row in rows_of(data / file)]


def _vectors(data: Path, scratch: Path, name: str) -> Any:
    file, column = CORPORA[name]
    kept = scratch / f"{file.partition('.')[0]}.npy"
    return np.load(made(kept, lambda to: run(STREAMCORE, "embed", data / file, "--column", column, "-o", to)))


def planted(data: Path, scratch: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name in (*CORPORA, "Chinese sentences"):
            rng = random.Random(0)
            texts = _texts(data, name)
            cleaned = streamcore.clean(texts)
            lost = sum(row["similarity"] < 1 for row in cleaned.dropped) / len(texts)
            distinct = [texts[id] for id in cleaned.ids]
            found = []
            for edit in EDITS.values():
                copies = [edit(rng, text) for text in rng.sample(distinct, min(2000, len(distinct)))]
                left = sum(id >= len(distinct) for id in streamcore.clean(distinct + copies).ids)
                found.append(1 - left / len(copies))
            yield [f"{name}, {len(texts):,}", *(f"{share:.1%}" for share in found), f"{lost:.2%}"]

    table("Planted copies found", f"texts | {' | '.join(EDITS)} | own records dropped", rows())


def _drop_by_brute_force(texts: list[str], threshold: float) -> set[int]:
    """Every pair is measured, but for those that share too few shingles to come near the threshold."""
    from scipy import sparse

    folded = fold(Ragged.of_bytes(text.encode() for text in texts))
    _, firsts, kinds = np.unique(Fingerprints.of(folded).wording, True, True)
    templates = Templates.learn(Words.of(take(folded, firsts)), FEWEST_RECORDS)
    shingles = Words.of(folded).shingles()
    columns = np.unique(shingles.values, return_inverse=True)[1]
    held = sparse.csr_matrix((np.ones(len(columns), np.int16), columns, shingles.offsets))
    sizes = np.diff(shingles.offsets)
    dropped = set(np.flatnonzero(firsts[kinds] != np.arange(len(texts))).tolist())
    for start in range(0, len(texts), 1000):
        shared = (held[start : start + 1000] @ held[: start + 1000].T).tocoo()
        later, earlier = shared.row + start, shared.col
        may_match = (earlier < later) & (
            shared.data >= threshold / 2 * np.minimum(sizes[later], sizes[earlier])
        )
        later, earlier = later[may_match], earlier[may_match]
        is_alike = similarities(folded, later, earlier, templates) >= threshold
        for one, other in zip(later[is_alike].tolist(), earlier[is_alike].tolist(), strict=True):
            if other not in dropped:
                dropped.add(one)
    return dropped


def by_wording(data: Path, scratch: Path) -> None:
    """Copies with up to 20% of their words changed lie on both sides of the threshold."""

    def rows() -> Iterator[list[object]]:
        for name in (*CORPORA, "Chinese sentences"):
            rng = random.Random(0)
            texts = _texts(data, name)[:4000]
            texts += [_change_words(rng, text, rng.uniform(0, 0.2)) for text in rng.choices(texts, k=3000)]
            rng.shuffle(texts)
            expected = _drop_by_brute_force(texts, 0.75)
            found = {row["id"] for row in streamcore.clean(texts).dropped}
            yield [
                f"{name}, {len(texts):,}",
                f"{len(expected):,}",
                f"{len(found & expected) / len(expected):.1%}",
            ]

    table("By wording, against brute force", "texts | brute force drops | found", rows())


def by_cosine(data: Path, scratch: Path) -> None:
    """Together the corpora are too many for one cell."""
    vectors = np.vstack([_vectors(data, scratch, name) for name in CORPORA])
    vectors = np.random.default_rng(0).permutation(vectors)

    def rows() -> Iterator[list[object]]:
        for threshold in (0.8, 0.9, 0.95):
            is_kept = np.ones(len(vectors), bool)
            for start in range(0, len(vectors), 1000):
                alike = vectors[start : start + 1000] @ vectors[: start + 1000].T >= threshold
                for row, partners in enumerate(alike, start):
                    is_kept[row] = not (partners[:row] & is_kept[:row]).any()
            dropped = streamcore.clean(vectors, threshold=threshold).dropped
            ids, matches = (np.array([row[key] for row in dropped]) for key in ("id", "match"))
            cosines = (vectors[ids].astype(float) * vectors[matches]).sum(axis=1)
            wrong = np.count_nonzero((cosines < threshold) | np.isin(matches, ids))
            yield [
                threshold,
                f"{(~is_kept).sum():,}",
                f"{(~is_kept)[ids].sum() / (~is_kept).sum():.1%}",
                wrong,
            ]

    table(f"{len(vectors):,} vectors", "threshold | brute force drops | found | dropped wrongly", rows())


def _junk(data: Path) -> list[str]:
    """Five clumps of twenty."""
    rng = random.Random(0)

    def gibberish() -> str:
        return "".join(rng.choices(string.ascii_lowercase, k=rng.randint(3, 9)))

    filler = ["lorem", "ipsum", "dolor", "sit", "amet", "consectetur", "elit", "tempor", "magna", "aliqua"]
    junk = [row["text"] for row in rows_of(data / "sib200.jsonl.gz") if "deu_Latn" in row.values()][:20]
    for _ in range(20):
        junk.append(" ".join(gibberish() for _ in range(rng.randint(8, 20))))
        junk.append(" ".join(f"{rng.getrandbits(32):08x}" for _ in range(6)))
        junk.append(f"Home | {rng.choice(['Login', 'Privacy', 'Cookies', 'Subscribe'])} | /{gibberish()}.php")
        junk.append(" ".join(rng.choices(filler, k=14)))
    return junk


def junk(data: Path, scratch: Path) -> None:
    planted = np.load(made(scratch / "junk.npy", lambda to: np.save(to, streamcore.embed(_junk(data)))))

    def rows() -> Iterator[list[object]]:
        for name in CORPORA:
            sound = _vectors(data, scratch, name)
            kept = streamcore.clean(np.vstack([sound, planted]), drop_outliers="3%").ids
            yield [
                f"{name}, {len(sound):,}",
                f"{1 - sum(id >= len(sound) for id in kept) / len(planted):.0%}",
            ]

    table("Junk that `--drop-outliers 3%` finds", "texts | found", rows())


def swayed(data: Path, scratch: Path) -> None:
    vectors = _vectors(data, scratch, "GSM8K questions")[:2000]
    repeated = np.random.default_rng(0).choice(2000, 300, replace=False)
    origins = np.random.default_rng(1).permutation(np.concatenate([np.arange(2000), repeated]))

    def rows() -> Iterator[list[object]]:
        for flag in ("", " --clean"):
            ids = streamcore.select(
                vectors[origins], "20%", params={"metric": "cosine"}, clean=bool(flag)
            ).ids
            twice = np.isin(np.unique(origins[ids]), repeated)
            yield [f"`select -k 20%{flag}`", f"{twice.sum() / 300:.0%}", f"{(~twice).sum() / 1700:.0%}"]

    table("2,000 problems, of which 300 occur twice", "run | repeated ones picked | others picked", rows())


def _write(texts: Callable[[random.Random], Iterator[tuple[int, str]]], path: Path) -> None:
    with path.open("w") as file:
        file.writelines(json.dumps({"id": id, "text": text}) + "\n" for id, text in texts(random.Random(0)))


def _dirty_file(data: Path, scratch: Path, count: int, parts: int = 1) -> Path:
    """Every tenth record is an edited copy of an earlier one, and has the same id.

    Each of the others joins so many of the generated texts of 250 bytes.
    """

    def texts(rng: random.Random) -> Iterator[tuple[int, str]]:
        with texts_file(data, scratch, 250, 1_000_000).open() as lines:
            pool = [json.loads(line)["text"] for line in islice(lines, count)]
        earlier: list[tuple[int, str]] = []
        for id in range(1, count + 1):
            if id % 10:
                earlier.append((id, " ".join([pool[id % len(pool)], *rng.choices(pool, k=parts - 1)])))
                yield earlier[-1]
            else:
                original, text = rng.choice(earlier)
                yield original, rng.choice(list(EDITS.values()))(rng, text)

    return made(scratch / f"dirty-{count}-{parts}.jsonl", partial(_write, texts))


def _alike_file(data: Path, scratch: Path, kind: str) -> Path:
    def texts(rng: random.Random) -> Iterator[tuple[int, str]]:
        template = _texts(data, "Ohsumed")[0][:215]
        for id in range(1_000_000):
            number = 0 if kind == "identical" else id
            yield id, f"{template} What is {number % 1000} plus {number // 1000}? Be brief."

    return made(scratch / f"alike-{kind}.jsonl", partial(_write, texts))


def _clean(path: Path, scratch: Path, *flags: object, **options: Any) -> Run:
    return run(STREAMCORE, "clean", path, "-o", scratch / "kept.jsonl", *flags, **options)


def _judge(scratch: Path, count: int) -> list[str]:
    """The share of the planted copies that are gone, and that of the texts of which no version is left."""
    with (scratch / "kept.jsonl").open("rb") as lines:
        ids = np.array([int(re.search(rb'"id": ?"?(\d+)', line)[1]) for line in lines])
    left = len(np.unique(ids))
    return [f"{1 - (len(ids) - left) / (count / 10):.1%}", f"{1 - left / (0.9 * count):.2%}"]


def cleaning_peers(data: Path, scratch: Path, count: int = 100_000) -> None:
    path = _dirty_file(data, scratch, count)

    def rows() -> Iterator[list[object]]:
        ours = _clean(path, scratch, repeats=2)
        yield ["`streamcore clean`", ours, 1, *_judge(scratch, count)]
        for peer, environment in PEERS.items():
            theirs = run(python_with(environment), RIVALS / "cleaning.py", peer, path, scratch / "kept.jsonl")
            yield [peer, theirs, f"{theirs.seconds / ours.seconds:.1f}", *_judge(scratch, count)]

    table(f"{count:,} texts", "tool | time, memory | times ours | copies found | others lost", rows())


def cleaning_scale(data: Path, scratch: Path) -> None:
    paths = {f"{count:,}": _dirty_file(data, scratch, count) for count in (100_000, 1_000_000)}
    paths |= {f"1,000,000, {kind}": _alike_file(data, scratch, kind) for kind in ("identical", "template")}
    large = _dirty_file(data, scratch, 2_000_000, parts=4)

    def rows() -> Iterator[list[object]]:
        for name, path in paths.items():
            ran = _clean(path, scratch)
            yield [name, ran, re.search(r"kept ([\d,]+)", ran.err)[1]]
        with subprocess.Popen(["cat", large], stdout=subprocess.PIPE) as cat:
            ran = _clean(Path("-"), scratch, "--memory", "512MB", stdin=cat.stdout)
        name = f"2,000,000 ({large.stat().st_size / 1e9:.1f} GB) from a pipe, `--memory 512MB`"
        yield [name, ran, re.search(r"kept ([\d,]+)", ran.err)[1]]

    table("Cleaning at scale", "texts | time, memory | kept", rows())
