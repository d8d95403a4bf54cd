"""The examples run as users run them, and what they print bears out what they claim."""

import gzip
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
# Runs a script as if only the core dependencies were installed.
WITHOUT_EXTRAS = """
import runpy, sys
sys.modules.update(dict.fromkeys(["sklearn", "scipy", "pandas", "matplotlib", "jinja2"]))
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


def printed(name, *arguments, extras=False):
    python = [sys.executable] if extras else [sys.executable, "-c", WITHOUT_EXTRAS]
    command = [*python, ROOT / "examples" / f"{name}.py", *arguments]
    # On a busy machine, scikit-learn's threads spend most of their time waiting for each other.
    env = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=env, timeout=600)
    assert done.returncode == 0, done.stdout.decode()
    return done.stdout.decode()


def numbers(text, pattern):
    """What stands at each # of the pattern, in all the places where it matches."""
    found = re.findall(pattern.replace("#", r" *(\d+(?:\.\d+)?)"), text.replace(",", ""))
    assert found, text
    return np.array(found, float).squeeze()


def test_demo():
    text = printed("demo", "3000")
    count = numbers(text, "There are # different")
    assert count >= 3000 and np.all(numbers(text, "picked # of") == pytest.approx(count / 20, abs=1))
    assert np.all(numbers(text, "That took # s") > 0)
    ours, by_chance = numbers(text, "the loss is # for the picks and # for random")
    assert ours < 0.9 * by_chance
    assert "streamcore select YOUR_FILE -k 5% --model fast" in text


def test_rare_log_lines():
    text = printed("rare_log_lines")
    first, by_chance, picked = numbers(text, "lines show # of 20 kinds")
    assert max(first, by_chance) <= 8 and picked == 20
    assert re.search(r"^ +2  \S+ FATAL root login", text, re.MULTILINE)
    assert "certified: no other choice of as many items has a higher value" in text
    assert "streamcore select YOUR_FILE -k 20" in text


def test_documents():
    text = printed("documents")
    picked, bound = numbers(text, "picked ones use # and no 20 can use more than #")
    assert 2 * numbers(text, "random ones use #") < 0.95 * bound <= picked <= bound
    count, length = numbers(text, "buys # documents of total length #")
    assert count > 20 and 900 < length <= 1000


def test_vectors():
    text = printed("vectors")
    by_chance, picked = numbers(text, "come from # topics")
    assert by_chance < 9 and picked == 12
    shares, weights = numbers(text, "is #% of the stream; its pick stands for #%").T
    assert weights == pytest.approx(shares, abs=1)
    assert numbers(text, "held at most #") < 15_000


def test_graph_seeds():
    text = printed("graph_seeds")
    picked, bound = numbers(text, "picks reach # and no 20 can reach more than #")
    assert numbers(text, "random people reach #") < numbers(text, "best connected reach #") < picked / 2
    assert 0.95 * bound <= picked <= bound


def test_custom_objective():
    text = printed("custom_objective")
    assert "confirmed breaks submodularity" in text and "detected has no counter-example" in text
    by_chance, picked = numbers(text, "sites detect #")
    assert 1.5 * by_chance < picked < 200


def test_near_neighbours():
    text = printed("near_neighbours")
    (whole, whole_work), (merged, merged_work) = numbers(text, "cover # after looking at #")
    assert merged > 2 * numbers(text, "nearest articles cover #")
    assert merged > 0.85 * whole and merged_work <= 20 < whole_work / 100


def test_train_on_picks():
    by_chance, picked, weighted = numbers(printed("train_on_picks", extras=True), "# ±").reshape(3, 3).T
    assert (picked > by_chance + 3).all() and (weighted > by_chance + 3).all()


def test_train_on_picks_reads_idx_files(tmp_path):
    # The one bright pixel of an image gives its class, so any misreading shows as a wrong label.
    random = np.random.default_rng(0)
    for part, count in (("train", 1000), ("t10k", 50)):
        labels = random.integers(3, size=count, dtype=np.uint8)
        images = np.zeros((count, 784), np.uint8)
        images[np.arange(count), labels] = random.integers(200, 256, count)
        for name, array in (("images-idx3", images.reshape(-1, 28, 28)), ("labels-idx1", labels)):
            header = np.array([0x800 + array.ndim, *array.shape], ">u4").tobytes()
            (tmp_path / f"{part}-{name}-ubyte.gz").write_bytes(gzip.compress(header + array.tobytes()))
    assert numbers(printed("train_on_picks", tmp_path, extras=True), "# ±").tolist() == [100] * 9
