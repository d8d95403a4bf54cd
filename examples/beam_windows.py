"""An endless log, summed up as each minute closes: for each service, the two lines that say the most."""

import random

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.testing.test_stream import TestStream

from streamcore.pipelines.beam import Select

ROUTINE = ["request served", "request served from cache", "health check passed"]
RARE = [
    "disk almost full on volume two",
    "upstream timed out after three tries",
    "certificate expires next week",
]


def log():
    """It stands in for `ReadFromPubSub` or `ReadFromKafka`: three minutes, each with two odd lines."""
    draw, stream = random.Random(0), TestStream()
    for minute in range(3):
        for service in ("api", "web"):
            lines = [*draw.choices(ROUTINE, k=100), draw.choice(RARE)]
            stream.add_elements(
                [
                    beam.window.TimestampedValue((service, line), 60 * minute + draw.randrange(60))
                    for line in lines
                ]
            )
        stream.advance_watermark_to(60 * (minute + 1))
    return stream.advance_watermark_to_infinity()


def show(service, result, window=beam.DoFn.WindowParam):
    print(
        f"{window.start.to_utc_datetime():%H:%M} {service}, {result.items} lines: {'; '.join(result.records)}"
    )


if __name__ == "__main__":
    # This runner can play a TestStream, and needs no download.
    with beam.Pipeline(BundleBasedDirectRunner(), PipelineOptions(["--streaming"])) as pipeline:
        (
            pipeline
            | log()
            | beam.WindowInto(beam.window.FixedWindows(60))
            | Select.PerKey(k=2)
            | beam.MapTuple(show)
        )
