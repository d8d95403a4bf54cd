"""`Select` in the middle of a pipeline: parse reviews, drop short ones, and show five that say the most."""

import json
import random

import apache_beam as beam
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from streamcore.pipelines.beam import Select

PARTS = "battery screen camera speaker keyboard hinge charger case trackpad fan webcam microphone".split()  # noqa: SIM905
VERDICTS = "great fine poor loud flimsy sturdy slow quick broken superb dim warm".split()  # noqa: SIM905


def reviews(count):
    """Lines of JSON, as `beam.io.ReadFromText` would give them."""
    draw = random.Random(0)
    for number in range(count):
        remarks = [f"{draw.choice(VERDICTS)} {draw.choice(PARTS)}" for _ in range(draw.randint(1, 3))]
        yield json.dumps({"id": f"r{number}", "stars": draw.randint(1, 5), "text": ", ".join(remarks)})


def lines(result):
    yield f"{len(result.ids)} of {result.items:,} reviews use {result.value} different words"
    # The records are the elements themselves, best first.
    for review, gain in zip(result.records, result.gains, strict=True):
        yield f"  +{gain} {review['id']:>6} {'*' * review['stars']:5} {review['text']}"


if __name__ == "__main__":
    # Any runner will do. This one needs no download, which DirectRunner would try.
    with beam.Pipeline(FnApiRunner()) as pipeline:
        (
            pipeline
            | beam.Create(reviews(5000))
            | beam.Map(json.loads)
            | beam.Filter(lambda review: "," in review["text"])
            | Select.Globally(k=5, item=lambda review: review["text"], id=lambda review: review["id"])
            | beam.FlatMap(lines)
            | beam.Map(print)
        )
