"""`streamcore beam` beside a pipeline that only reads and counts the same lines, on the same runner.

Each is a process of its own, start-up included. The bytes come from the job's metrics, in a further run.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from data import write_sets

from streamcore.pipelines.beam.files import SelectFromFiles
from streamcore.pipelines.beam.launching import Launch
from streamcore.pipelines.distributed.files import FileJob
from streamcore.pipelines.preparing import options_from

COUNT = """
import sys
import apache_beam as beam
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
with beam.Pipeline(FnApiRunner()) as pipeline:
    pipeline | beam.io.ReadFromText(sys.argv[1]) | beam.combiners.Count.Globally()
"""


def seconds(*arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def show_bytes(path: Path, k: int) -> None:
    launch = Launch([], str(path.parent))
    job = FileJob(options_from(k=k, shuffle=True), str(path), path.stat().st_size, False)
    launch.pipeline | SelectFromFiles([str(path)], job, launch.answer)
    metrics = launch.run(print).metrics().query()
    result = job.found().answer.result
    launch.close()
    print(f"{result.items:,} sets in {job.size / 1e6:.1f} MB, k = {k}: {result.blocks} blocks")
    shuffled = sum(found.result for found in metrics["counters"] if found.key.metric.name == "shuffled_bytes")
    print(f"shuffled: {shuffled / 1e6:.1f} MB, {shuffled / result.items:.0f} bytes an item")
    for found in sorted(metrics["distributions"], key=lambda found: -found.result.max):
        if found.key.metric.name == "step_bytes":
            print(f"largest input of {found.key.step.rpartition('/')[2]}: {found.result.max / 1e6:.2f} MB")
    print(f"most items in one step: {result.peak_items:,}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=2_000_000)
    parser.add_argument("-k", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sets.txt")
        write_sets(path, given.sets)
        show_bytes(path, given.k)  # It also compiles whatever is not yet in numba's cache.
        selecting = ("-m", "streamcore", "beam", str(path), "-k", str(given.k), "--quiet")
        pairs = [(seconds(*selecting), seconds("-c", COUNT, str(path))) for _ in range(given.repeats)]
    ours, theirs = map(min, zip(*pairs, strict=True))
    print(f"streamcore beam: {ours:.1f} s; ReadFromText and Count: {theirs:.1f} s; ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
