"""`Clean`, `Embed` and `Select` together in a user's pipeline."""

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms.window import FixedWindows, TimestampedValue

import streamcore
from examples.beam_cleaned_subset import main
from streamcore.pipelines.beam import Clean, Embed, Select, cleaning

TOPICS = ["heavy rain is on its way", "my card was declined again", "a recipe for tomato soup"]


def test_clean_keeps_one_of_each_across_buckets_and_says_why_the_others_went(monkeypatch):
    monkeypatch.setattr(cleaning, "_BUCKET_BYTES", 4000)
    random = np.random.default_rng(0)
    texts = [" ".join(f"w{word}" for word in random.integers(10**6, size=12)) for _ in range(60)]
    rows = [*texts, *texts[10:20], *(text.upper() for text in texts[20:25]), "", None]
    reasons = ["copy"] * 10 + ["near-copy"] * 5 + ["empty"] * 2 + ["overlap"]
    with beam.Pipeline(FnApiRunner()) as pipeline:
        clean = Clean(item=lambda row: row[1], against=texts[:1]).with_dropped()
        kept, dropped = pipeline | beam.Create(list(enumerate(rows))) | clean
        assert_that(kept | beam.Map(lambda row: row[1].lower()), equal_to(texts[1:]), label="kept")
        assert_that(dropped | beam.Values(), equal_to(reasons), label="dropped")


def test_clean_compares_vectors():
    with beam.Pipeline(FnApiRunner()) as pipeline:
        pairs = pipeline | beam.Create([("a", [1.0, 0, 0]), ("a", [1.0, 0.01, 0]), ("b", [0, 1.0, 0])])
        assert_that(pairs | Clean(vector=lambda pair: pair[1]) | beam.Keys(), equal_to(["a", "b"]))


def test_embed_keeps_times_and_gives_the_vectors_of_one_machine():
    expected = [(i, vector.tolist()) for i, vector in enumerate(streamcore.embed(TOPICS, model="fast"))]
    with beam.Pipeline(FnApiRunner()) as pipeline:
        timed = pipeline | beam.Create([0, 1, 2]) | beam.Map(lambda i: TimestampedValue(TOPICS[i], i))
        windowed = timed | beam.WindowInto(FixedWindows(2))
        with pytest.raises(streamcore.InputError, match="global window"):
            windowed | Clean()
        found = windowed | Embed(model="fast")
        found |= beam.Map(lambda pair, time=beam.DoFn.TimestampParam: (int(time), pair[1].tolist()))
        assert_that(found, equal_to(expected))


def test_initial_items_are_stored_with_one_step_only():
    def pipeline_bytes(initial):
        pipeline = beam.Pipeline(FnApiRunner())
        pipeline | beam.Create(TOPICS) | Select.Globally(k=1, initial=initial)
        return pipeline.to_runner_api().ByteSize()

    noise = np.random.default_rng(0).bytes(200_000).hex()
    assert pipeline_bytes([noise]) - pipeline_bytes(["few"]) < 3 * len(noise)


def test_the_example_goes_from_text_files_to_a_cleaned_subset(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.txt").write_text("\n".join([*TOPICS, "", TOPICS[0]]) + "\n")
    main(str(tmp_path / "*.txt"), str(tmp_path / "subset"), "100%")
    assert sorted((tmp_path / "subset").read_text().splitlines()) == sorted(TOPICS)
