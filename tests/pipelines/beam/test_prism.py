"""The command and the transforms on Prism, which is what DirectRunner starts on a user's machine."""

import apache_beam as beam
import numpy as np
import prism
import pytest
from apache_beam.transforms import window
from kafka_running import lines
from running import run
from test_beam_transforms import BY_POSITION, SETS, VECTORS, outputs

import streamcore
from streamcore.pipelines.beam import Select
from streamcore.pipelines.beam.launching import on_loopback

pytestmark = pytest.mark.skipif(not prism.is_available(), reason="needs Go, to build Prism")


def on_prism(build, *options):
    with on_loopback():
        return outputs(build, "PrismRunner", *prism.options(), *options)[0]


@pytest.mark.parametrize("command", ["sets.txt -k 10 --levels 2", "vectors.npy -k 10% --memory 8MB"])
def test_the_command_picks_what_select_picks(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sets.txt").write_text(lines(SETS) * 5)
    np.save("vectors.npy", np.random.default_rng(0).normal(size=(12_000, 8)).astype(np.float32))
    there = run("beam", *command.split(), "--json", "--", *prism.options())
    here = run("select", *command.split(), "--json", "--shuffle")
    assert there.result | {"peak_items": 0} == here.result | {"peak_items": 0} and here.result["blocks"] > 3
    assert "beam:" not in there.err


def test_a_bad_record_gives_the_line_that_select_gives(tmp_path):
    (path := tmp_path / "sets.txt").write_text(lines(SETS) + "1 2 three\n")
    assert run("beam", path, "-k", 3, "--", *prism.options()).error == run("select", path, "-k", 3).error


@pytest.mark.parametrize("items", [SETS, []], ids=["sets", "nothing"])
def test_globally(items):
    transform = Select.Globally(k=5, **BY_POSITION)
    ((_, result),) = on_prism(lambda p: p | beam.Create(list(enumerate(items))) | transform)
    assert result.ids == (streamcore.select(items, k=5, shuffle=True).ids if items else [])


@pytest.mark.parametrize(
    "windows", [window.FixedWindows(100), window.Sessions(20)], ids=["fixed", "sessions"]
)
def test_each_key_in_each_window(windows):
    items, members = {"sets": SETS, "vectors": VECTORS * 4}, {}
    stamped = [
        (key, (i, item), 100 * (i % 8 == 0) + i % 10) for key in items for i, item in enumerate(items[key])
    ]
    for key, (i, _), time in stamped:
        members.setdefault((key, time // 100), []).append(i)

    def build(pipeline):
        keyed = (
            pipeline
            | beam.Create(stamped)
            | beam.Map(lambda each: window.TimestampedValue(each[:2], each[2]))
        )
        return keyed | beam.WindowInto(windows) | Select.PerKey(k=40, **BY_POSITION)

    found = on_prism(build)
    assert sorted((key, int(span.start) // 100) for span, (key, _) in found) == sorted(members)
    for span, (key, result) in found:
        own = members[key, int(span.start) // 100]
        alone = streamcore.select([items[key][i] for i in own], k=40)
        assert result.items == len(own) and set(result.ids) <= set(own)
        assert result.value == pytest.approx(alone.value, rel=0.03)
