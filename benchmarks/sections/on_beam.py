"""`streamcore beam` beside a pipeline that only reads and counts the same lines, on the same runner."""

import sys
from pathlib import Path

from data import sets_file
from measure import STREAMCORE, compared, run, table

COUNT = """
import sys
import apache_beam as beam
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
with beam.Pipeline(FnApiRunner()) as pipeline:
    pipeline | beam.io.ReadFromText(sys.argv[1]) | beam.combiners.Count.Globally()
"""


def beam(data: Path, scratch: Path) -> None:
    path = sets_file(scratch, 2_000_000)
    ours = run(STREAMCORE, "beam", path, "-k", 100, "--quiet", repeats=3)
    row = compared(
        "2 million sets", ours, "`ReadFromText` and `Count`", run(sys.executable, "-c", COUNT, path)
    )
    table("Beam, k = 100", "input | `streamcore beam` | baseline | ratio of times", [row])
