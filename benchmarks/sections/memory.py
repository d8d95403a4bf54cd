"""Keeping a large share of a 2 GB file in little memory, beside a run that has all the memory it wants."""

import json
from pathlib import Path

import numpy as np
import reference
from data import made, patches, write_documents
from measure import STREAMCORE, Run, run, table

HEADER = "run | time and peak | picks"


def three_runs(path: Path, share: str, ample: str) -> dict[str, Run]:
    """Each writes its picks to a file, as a user would."""
    picks = path.with_name(f"picks{path.suffix}")
    direct, piped = '"$0" select "$1" ', 'cat "$1" | "$0" select - '
    scripts = {
        "`--memory 512MB`": f'{direct} -k {share} --memory 512MB --json -o "$2"',
        "the same from a pipe": f'{piped} -k {{k}} --memory 512MB --json -o "$2"',
        f"`--memory {ample}`": f'{direct} -k {share} --memory {ample} --json -o "$2"',
    }
    runs, k = {}, None
    for title, script in scripts.items():
        runs[title] = run("sh", "-c", script.format(k=k), STREAMCORE, path, picks)
        k = runs[title].result["k"]  # A pipe's length is not known, so it takes no share.
    picks.unlink()
    return runs


def vectors_on_disk(data: Path, scratch: Path) -> None:
    path = made(scratch / "two-gigabytes.npy", lambda path: np.save(path, patches(2**22)))
    runs, rows = three_runs(path, "30%", "12GB"), np.load(path)
    sample = np.array(rows[:: len(rows) // 3000])
    losses = {}
    for title, ran in runs.items():
        parts = np.array_split(np.sort(ran.result["ids"]), 64)
        nearest = [reference.distances(sample, rows[part]).min(axis=1) for part in parts]
        losses[title] = np.min(nearest, axis=0).clip(0).mean()
    *_, ample = losses.values()
    cells = (
        [title, ran, f"{ran.result['k']:,}", f"{losses[title] / ample:.3f}"] for title, ran in runs.items()
    )
    table(f"30% of {len(rows):,} patches, 2 GB", f"{HEADER} | loss ÷ the last's", cells)


def records_on_disk(data: Path, scratch: Path) -> None:
    path = made(scratch / "two-gigabytes.jsonl", lambda path: write_documents(path, 2**31))
    runs = three_runs(path, "20%", "12GB")
    first, *_, ample = (ran.result for ran in runs.values())
    wanted, words = set(first["ids"]), set[str]()
    with path.open() as lines:
        for number, line in enumerate(lines):
            if number in wanted:
                words.update(json.loads(line)["text"].rstrip(".").split())
    assert len(words) == first["value"]
    cells = (
        [title, ran, f"{ran.result['k']:,}", f"{ran.result['value'] / ample['value']:.3f}"]
        for title, ran in runs.items()
    )
    table(
        f"20% of {first['items']:,} documents, 2 GB, by `coverage`", f"{HEADER} | value ÷ the last's", cells
    )
