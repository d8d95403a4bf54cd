"""The peers that remove duplicates. Each reads JSON Lines with `id` and `text`, and writes the kept records.

python cleaning.py PEER INPUT OUTPUT
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

CORES = len(os.sched_getaffinity(0))


def datatrove(path: Path, output: Path, folder: Path) -> None:
    """Its four stages of MinHash by default. A task reads whole files, so the input is split first."""
    from datatrove.executor import LocalPipelineExecutor
    from datatrove.pipeline.dedup import minhash
    from datatrove.pipeline.readers import JsonlReader
    from datatrove.pipeline.writers import JsonlWriter

    (folder / "input").mkdir()
    lines = path.read_bytes().splitlines(keepends=True)
    step = len(lines) // CORES + 1
    for core in range(CORES):
        (folder / "input" / f"{core}.jsonl").write_bytes(b"".join(lines[core * step :][:step]))
    del lines
    source, signatures, buckets, removed, kept = (
        str(folder / name) for name in ("input", "signatures", "buckets", "removed", "kept")
    )
    stages: list[tuple[list[Any], int]] = [
        ([JsonlReader(source), minhash.MinhashDedupSignature(signatures)], CORES),
        ([minhash.MinhashDedupBuckets(signatures, buckets)], minhash.MinhashConfig().num_buckets),
        ([minhash.MinhashDedupCluster(buckets, removed)], 1),
        (
            [JsonlReader(source), minhash.MinhashDedupFilter(removed), JsonlWriter(kept, compression=None)],
            CORES,
        ),
    ]
    for number, (pipeline, tasks) in enumerate(stages):
        logs = str(folder / f"logs{number}")
        LocalPipelineExecutor(pipeline, tasks, min(tasks, CORES), logs, start_method="fork").run()
    with output.open("wb") as joined:
        for part in sorted(Path(kept).iterdir()):
            with part.open("rb") as file:
                shutil.copyfileobj(file, joined)


def text_dedup(path: Path, output: Path, folder: Path) -> None:
    """Its MinHash on runs of five words, from 0.7, without its slow check of the pairs."""
    os.environ.update(HF_HOME=str(folder), HF_DATASETS_OFFLINE="1")
    from datasets import load_from_disk
    from text_dedup.config.base import load_config_from_toml
    from text_dedup.minhash import main

    settings = f"""
        [input]
        input_type = "local_files"
        file_type = "json"
        read_arguments = {{ path = "json", data_files = "{path}", split = "train" }}
        [algorithm]
        algorithm_name = "minhash"
        text_column = "text"
        num_proc = {CORES}
        num_perm = 128
        ngram_size = 5
        threshold = 0.7
        [output]
        output_dir = "{folder / "kept"}"
        [debug]
    """
    (folder / "config.toml").write_text(settings)
    main(load_config_from_toml(folder / "config.toml"))
    load_from_disk(folder / "kept").select_columns(["id", "text"]).to_json(output)


def rensa(path: Path, output: Path, folder: Path) -> None:
    """A plain script: a record stays unless its runs of five words share a band with those of a kept one."""
    import re

    from rensa import RMinHash, RMinHashLSH

    index = RMinHashLSH(threshold=0.7, num_perm=128, num_bands=16)
    with path.open("rb") as lines, output.open("wb") as kept:
        for number, line in enumerate(lines):
            words = re.findall(r"\w+", json.loads(line)["text"].lower())
            sketch = RMinHash(num_perm=128, seed=0)
            sketch.update([" ".join(words[at : at + 5]) for at in range(max(1, len(words) - 4))])
            if not index.query(sketch):
                index.insert(number, sketch)
                kept.write(line)


def semhash(path: Path, output: Path, folder: Path) -> None:
    """By meaning, from its default cosine of 0.9, with WordLlama's table."""
    from semhash import SemHash
    from static import _static_model

    with path.open() as lines:
        records = list(map(json.loads, lines))
    index = SemHash.from_records(records, columns=["text"], model=_static_model(None))
    output.write_text("".join(json.dumps(record) + "\n" for record in index.self_deduplicate().selected))


PEERS: dict[str, Any] = {"datatrove": datatrove, "text-dedup": text_dedup, "rensa": rensa, "SemHash": semhash}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        PEERS[sys.argv[1]](Path(sys.argv[2]), Path(sys.argv[3]), Path(temporary))
