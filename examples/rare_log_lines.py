"""A million log lines, nearly all of them routine. Which twenty show what happened?"""

import json
import random
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LINES, K = 1_000_000, 20
# Each kind is about half as common as the one before. A number takes the place of each #.
KINDS = [
    "INFO request served with status ok in # ms",
    "INFO cache hit for product page #",
    "INFO health probe answered by worker #",
    "INFO user # signed in through browser",
    "INFO basket # updated, totals recalculated",
    "INFO thumbnail # resized and stored",
    "INFO receipt emailed to customer #",
    "WARN slow query scanned # thousand rows",
    "WARN rate limit reached, throttling client #",
    "WARN deprecated endpoint called from app build #",
    "WARN retrying webhook delivery, attempt #",
    "WARN clock drifted # seconds behind upstream",
    "ERROR card declined: gateway timeout on order #",
    "ERROR deadlock detected, transaction # rolled back",
    "ERROR certificate expired, handshake # refused",
    "ERROR replica # lost contact, electing new leader",
    "ERROR disk nearly full, only # megabytes left",
    "FATAL out of memory, process # killed",
    "FATAL checksum mismatch: backup archive # is corrupt",
    "FATAL root login accepted at unknown terminal #",
]


def generate(rng):
    counts = [int(LINES * 0.47 * 0.53**rank) for rank in range(len(KINDS))]
    counts[0] += LINES - sum(counts)
    lines = []
    for kind, count in zip(KINDS, counts, strict=True):
        lines += rng.choices([kind.replace("#", str(number)) for number in range(1, 100)], k=count)
    rng.shuffle(lines)
    return [f"{i // 60_000:02}:{i // 1000 % 60:02}.{i % 1000:03} {line}" for i, line in enumerate(lines)]


def kind_of(line):
    return re.sub(r"\d+", "#", line.partition(" ")[2])


rng = random.Random(0)
print(f"Writing a log of {LINES:,} lines, of {len(KINDS)} kinds. Some are very rare.\n", flush=True)
lines = generate(rng)
with tempfile.TemporaryDirectory() as folder:
    Path(folder, "service.log").write_text("\n".join(lines) + "\n")
    command = ["streamcore", "select", "service.log", "--format", "log", "-k", str(K), "--certify", "--json"]
    print("$", *command, flush=True)
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-m", *command], cwd=folder, stdout=subprocess.PIPE, check=True)
    seconds = time.perf_counter() - start
result = json.loads(done.stdout)
picks = [lines[i] for i in result["ids"]]

print(f"\nIn {seconds:.1f} s, it picked a line of each kind, and counted the lines like it:\n")
print(f"  {'lines like it':>13}")
for weight, line in sorted(zip(result["weights"], picks, strict=True), reverse=True):
    print(f"  {weight:13,}  {line}")

print()
for name, chosen in (("the first", lines[:K]), ("a random", rng.sample(lines, K)), ("streamcore's", picks)):
    found = len(set(map(kind_of, chosen)))
    print(f"  {name:>12} {K} lines show {found:2} of {len(KINDS)} kinds  {'#' * found}")

program = Path(sys.executable).with_name("streamcore")
program = program.relative_to(Path.cwd()) if program.is_relative_to(Path.cwd()) else program
print("\nTry a file of your own: text, CSV, JSON Lines, Parquet, vectors or a graph.\n")
print(f"  {program} select YOUR_FILE -k {K}")
