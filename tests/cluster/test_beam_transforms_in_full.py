"""The transforms with the remaining objectives, other bundles, retries and other processes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from test_beam_transforms import BY_POSITION, ROWS, SETS, VECTORS, selected

import streamcore
from streamcore.engines.base import Engine


@pytest.mark.parametrize(
    ("items", "options"),
    [
        ([" ".join(f"w{word}" for word in members) for members in SETS], {"k": 5, "objective": "features"}),
        (VECTORS, {"k": 8, "like": VECTORS[:5], "unlike": VECTORS[5:9], "block_size": 300}),
        (VECTORS, {"k": 4, "objective": "spread", "levels": 2}),
        (VECTORS, {"k": 8, "objective": "logdet", "params": {"bandwidth": 4}}),
        (VECTORS, {"k": 8, "scale": "standard", "params": {"center": [0] * 6, "spread": [1, 2, 3, 4, 5, 6]}}),
        (ROWS, {"k": 5, "mix": ["1:coverage:words", "9:exemplars:vector"], "score_column": "score"}),
        (VECTORS * 4, {"k": "10%"}),
    ],
)
def test_with_positions_for_ids_it_gives_the_result_of_select(items, options):
    result = selected(list(enumerate(items)), **BY_POSITION, **options)
    assert result == streamcore.select(items, shuffle=True, **options)


def test_the_answer_does_not_depend_on_order_or_bundles():
    # Alone in a bundle, [1, 2] would pass for a set, and [] for anything.
    items = [[1, 2], [], *(vector[:2].tolist() for vector in VECTORS[:300]), *[[0.5, 0.5]] * 40]
    options = {"k": 6, "on_error": "skip"}
    whole = selected(items, **options)
    assert (whole.items, whole.skipped, whole.objective["name"]) == (341, 1, "exemplars")
    assert selected(items[::-1], FnApiRunner(), "--direct_num_workers=7", **options) == whole


def test_a_bundle_that_fails_once_changes_nothing(monkeypatch):
    calls, compress = [], Engine.compress_block_of

    def failing(engine, partition, number, block):
        calls.append(number)
        if len(calls) == 9:
            raise OSError("the worker is lost")
        return compress(engine, partition, number, block)

    expected = selected(VECTORS, k=5, block_size=100)
    monkeypatch.setattr(Engine, "compress_block_of", failing)
    assert selected(VECTORS, BundleBasedDirectRunner(), k=5, block_size=100) == expected
    assert len(calls) > len(set(calls)) == expected.blocks


def test_default_ids_are_the_same_in_every_process():
    code = (
        "from streamcore.pipelines.beam import Select;"
        "print(Select.Globally(k=1)._elements.parcel(b'', {'a', 'b', 'c', 'd', 'e'})[1])"
    )
    there = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": "1"})
    assert selected([{"a", "b", "c", "d", "e"}], k=1).ids == [int(there)]


@pytest.mark.parametrize(("name", "lines"), [("beam_pipeline.py", 6), ("beam_windows.py", 6)])
def test_the_examples_run(name, lines):
    printed = subprocess.check_output([sys.executable, Path(__file__).parents[2] / "examples" / name])
    assert len(printed.splitlines()) == lines
