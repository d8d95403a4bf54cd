"""Print the tables of docs/benchmarks.md.

python benchmarks/run.py DATA [SECTION...]
"""

import argparse
import tempfile
from pathlib import Path

from limits import awkward, floor, large, resume, start
from peers import growth, peers
from quality import quality

SECTIONS = {
    section.__name__: section for section in (quality, peers, floor, start, awkward, large, resume, growth)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Measure quality, time and memory.")
    parser.add_argument(
        "data", type=Path, help="the folder of public data sets that docs/benchmarks.md lists"
    )
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"all by default: {', '.join(SECTIONS)}"
    )
    parser.add_argument(
        "--scratch", type=Path, help="keep the generated inputs (6 GB) here, for the next run"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    with tempfile.TemporaryDirectory() as temporary:
        scratch = arguments.scratch or Path(temporary)
        scratch.mkdir(parents=True, exist_ok=True)
        for name in arguments.sections or SECTIONS:
            SECTIONS[name](arguments.data, scratch)
