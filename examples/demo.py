"""`make demo`: which twentieth of this machine's docstrings stands best for them all?

python examples/demo.py [MOST_DOCSTRINGS]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
from docstrings import write_docstrings


def streamcore(folder, command, to):
    """Run a command with its output going to a file, and return the seconds that it took."""
    print(f"\n$ streamcore {command} > {to}", flush=True)
    start = time.perf_counter()
    with Path(folder, to).open("w") as output:
        subprocess.run(
            [sys.executable, "-m", "streamcore", *command.split()], cwd=folder, stdout=output, check=True
        )
    return time.perf_counter() - start


def first_sentence(line):
    return " ".join(json.loads(line)["text"].partition("\n\n")[0].split())[:90]


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "docs.jsonl")
    print("Collecting the docstrings of Python and of the installed packages.", flush=True)
    count = write_docstrings(path, int(sys.argv[1]) if sys.argv[1:] else None)
    print(f"There are {count:,} different ones, in {path.stat().st_size / 1e6:.0f} MB.")

    command = "select docs.jsonl -k 5% --model fast --json"
    seconds = streamcore(folder, command, "picks.json")
    print(f"\nThat took {seconds:.1f} s.", flush=True)
    if seconds > 10:
        print("A first run includes compiling for this machine, so here is a second.")
        print(f"\nThat took {streamcore(folder, command, 'picks.json'):.1f} s.")

    result = json.loads(Path(folder, "picks.json").read_text())
    lines = path.read_text().splitlines()
    print(f"\nThese are the ten of the {len(result['ids']):,} picks that stand for the most docstrings:\n")
    for weight, number in sorted(zip(result["weights"], result["ids"], strict=True), reverse=True)[:10]:
        print(f"  {weight:6,}  {first_sentence(lines[number])}")

    streamcore(folder, "evaluate docs.jsonl --picks picks.json --model fast --json --quiet", "scores.json")
    scores = json.loads(Path(folder, "scores.json").read_text())
    print("\nThe loss is the mean squared distance from a docstring to its nearest pick. At this size,")
    by_chance = scores["random"]["loss"]
    print(f"the loss is {scores['loss']:.3f} for the picks and {by_chance:.3f} for random samples.\n")

program = Path(sys.executable).with_name("streamcore")
if program.is_relative_to(Path.cwd()):
    program = program.relative_to(Path.cwd())
print("Try texts of your own, in lines, CSV, JSON Lines or Parquet:\n")
print(f"  {program} select YOUR_FILE -k 5% --model fast")
