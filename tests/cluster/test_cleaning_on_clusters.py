"""Cleaning on Dask and Beam, on inputs that are cut into several splits."""

import json
import random
from pathlib import Path

import dask_cluster
import numpy as np
import pytest
from dirty import change_words, prose
from running import run


def write_lines(path, rows):
    Path(path).write_text("".join(json.dumps(row) + "\n" for row in rows))


@pytest.mark.parametrize("by", ["wording", "meaning"])
def test_dask_and_beam_drop_what_one_machine_drops(by, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = random.Random(4)
    if by == "wording":
        texts = [prose(rng, 40) for _ in range(300)] + [""]
        texts += [change_words(rng, rng.choice(texts[:300]), rng.uniform(0, 0.2)) for _ in range(400)]
        write_lines("input.jsonl", [{"text": text} for text in texts + texts[::9]])
        write_lines("test.jsonl", [{"text": text} for text in texts[:5]])
        options = ["--against", "test.jsonl"]
    else:
        write_lines("input.jsonl", np.random.default_rng(0).normal(size=(1200, 8)).tolist())
        options = ["--drop-outliers", "3%"]
    picking = ["select", "input.jsonl", "-k", "10%", "--shuffle", "--json"]
    picked = run(*picking, *options).result["ids"]
    local = run("clean", "input.jsonl", "--json", *options).result
    assert len(local["dropped"]) > 250
    assert run("beam", "input.jsonl", "--clean", "--json", *options).result == local
    assert run("beam", *picking[1:], *options).result["ids"] == picked
    with dask_cluster.running() as cluster:
        options += ["--scheduler", cluster.scheduler_address]
        assert run("clean", "input.jsonl", "--json", *options).result == local
        assert run(*picking, *options).result["ids"] == picked
