"""Feed our parsers mutated inputs, with numba's bounds checks on.

    python benchmarks/fuzz.py sets edges libsvm mtx fvecs states --seconds 600

Anything but a result or an `InputError` of one line is a failure, numerical warnings included. The
input that caused it is saved, and the same seed finds it again.
"""

import os
import tempfile

# numba reads these when it is imported. Checked kernels must not displace the fast ones in the cache.
CACHE = tempfile.TemporaryDirectory(prefix="streamcore-fuzz-")
os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=CACHE.name)
# ruff: noqa: E402

import argparse
import gzip
import hashlib
import io
import json
import random
import struct
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import msgpack
import numpy as np

from streamcore.connectors.output.writers import write_file
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.source import Source
from streamcore.connectors.storage.states import KIND
from streamcore.errors import InputError
from streamcore.items import packing
from streamcore.options import Options
from streamcore.pipelines.merging import merge_states

FRAGMENTS = [
    *(bytes([byte]) for byte in b'0123456789 \t,:;.-+e#%[]{}"\\\n\r\0\xff\xe9'),
    *(b"\r\n", b"\xef\xbb\xbf", b"nan", b"1e999", b"qid:", b"\xff\xff\xff\x7f", b"\0\0\0\x80", b" " * 63),
    *(b"%d" % number for number in (10**7, 2**31, 10**18 - 1, 2**63, 10**30)),
]


class Target(NamedTuple):
    samples: Callable[[], list[bytes]]
    """Sound inputs, to be mutated."""
    run: Callable[[bytes, random.Random], object]


def read(format: str, data: bytes, draw: random.Random) -> None:
    """Read `data` under options drawn at random."""
    given = Options.of(
        k=1,
        workers=1,
        format=draw.choice([format, format, None]),
        on_error=draw.choice(["stop", "skip"]),
        objective=draw.choice([None, "coverage", "exemplars"]),
        memory=draw.choice([1, None]),
    )
    size = draw.choice([draw.randint(1, 200), 2**16])
    options = ReaderOptions.for_reading(given, chunk_bytes=size)
    stored = gzip.compress(data, 1) if draw.random() < 0.1 else data
    source = Source(["input"], options, opener=lambda path: io.BytesIO(stored))
    # A matrix may declare millions of empty rows, or rows of millions of columns.
    for batch in islice(source.batches(), 3 if source.layout.format == "mtx" else None):
        # Unpacking checks that a batch's offsets and columns fit together.
        if batch.sizes().sum() < 2**20:
            try:
                packing.unpack(packing.pack(batch))
            except InputError as error:
                raise AssertionError("the reader made an unsound batch") from error


def npy(array: np.ndarray) -> bytes:
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def reader(format: str, *samples: bytes) -> Target:
    return Target(lambda: list(samples), partial(read, format))


def states() -> list[bytes]:
    paths = sorted((Path(__file__).parents[1] / "tests" / "fixtures").glob("state-v*/*.state"))
    return [msgpack.unpackb(path.read_bytes())["body"] for path in paths]


def merge(body: bytes, draw: random.Random) -> None:
    """Nearly always under a right checksum, since a wrong one would hide all that lies behind it."""
    sealed = msgpack.packb(
        {"format": KIND, "version": 1, "sha256": hashlib.sha256(body).digest(), "body": body}
    )
    path = Path(CACHE.name, "fuzzed.state")
    path.write_bytes(mutated(sealed, draw) if draw.random() < 0.05 else sealed)
    merged = merge_states([str(path)])
    answer = merged.stream.answer()
    json.dumps(answer.result.to_dict())
    if merged.layout:
        write_file(io.BytesIO(), answer.picks, merged.layout)


TARGETS = {
    "states": Target(states, merge),
    "sets": reader("sets", b"# c\n1 22 333\r\n\n12345678 123456789012,7\n-4 007\n" * 4, b"a b\tc\n1"),
    "text": reader("text", "Crème brûlée\r\n\n日本語 हिन्दी ﬁ\n".encode() * 3, "two words\n".encode("utf-16")),
    "edges": reader(
        "edges",
        b"# c\n1 2\n2\t3\r\n3 3\n" * 6,
        b"from,to,w\nann,bartholomew,0.5\n7,ann,2e1\n7,8\n",
        b",source,target\n0,1,2\n1,ann,2\n",
        b"1 2 {}\n2 ann {'a': 1, 'weight': 0.5}\n",
    ),
    "libsvm": reader("libsvm", b"+1 1:0.5 20:1e-3 # c\n-1\n1,2 qid:3 7:0.12345678901234567\n" * 3),
    "mtx": reader(
        "mtx",
        b"%%MatrixMarket matrix coordinate real general\n% c\n3 4 3\n1 1 0.5\n3 4 2e1\n2 2 7\n",
        b"%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 3\n",
        b"%%MatrixMarket matrix array integer skew-symmetric\n3 3\n1\n2\n3\n",
        b"%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n4\n",
    ),
    "csv": reader(
        "csv",
        b'sep=;\nTitle\nid;x;y\r\n1;0,5;"1.234,5"\r\n\r\n2;7;NA\r\n' + b"3;1;2\n" * 3,
        b'text,v\n"two\nlines, ""quoted""","[1.5, 2]"\nplain,"[3, 4]"\n',
    ),
    "jsonl": reader(
        "jsonl", b'{"id":1,"t":"\\u00e9\\ud83d\\ude00","m":{"v":[0.5,1e2]}}\n' * 3, b'[1,"a"]\n[]\n'
    ),
    "json": reader(
        "json", b'[\n {"t": "a \\"b\\""},\n {"t": [{"c": null}]}\n]', b'{"data": [[0.5, 1], [2, 3]]}'
    ),
    "fvecs": reader("fvecs", struct.pack("<i3f", 3, 1, 2, 3) * 5, struct.pack("<if", 1, 1) * 9),
    "npy": reader(
        "npy", npy(np.ones((4, 3), ">f4")), npy(np.ones((3, 2, 2), "i2", "F")), npy(np.ones(5, "f2"))
    ),
}


def mutated(sample: bytes, draw: random.Random) -> bytes:
    data = bytearray(sample)
    for _ in range(draw.choice([1, 1, 2, 4, 12])):
        at = draw.randint(0, len(data))
        span = slice(at, at + draw.choice([0, 1, 1, 4, 20]))
        match draw.randrange(8):
            case 0:
                del data[span]
            case 1:
                data[span] = draw.randbytes(len(data[span]))
            case 2:
                data[span] = data[span] * draw.randint(2, 40)
            case 3:
                data[at:] = sample[draw.randint(0, len(sample)) :] * draw.randint(0, 1)
            case 4 if at < len(data):
                data[at] ^= 1 << draw.randrange(8)
            case _:
                data[span] = draw.choice(FRAGMENTS)
    return bytes(data)


def fuzz(name: str, seconds: float, seed: int) -> None:
    target, draw = TARGETS[name], random.Random(f"{name} {seed}")
    samples, results, refusals = target.samples(), 0, 0
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        data = mutated(draw.choice(samples), draw)
        try:
            try:
                target.run(data, draw)
                results += 1
            except InputError as error:
                assert "\n" not in str(error), "an error of more than one line"
                refusals += 1
        except Exception as error:
            path = Path(tempfile.mkdtemp(prefix="streamcore-fuzz-"), name)
            path.write_bytes(data)
            error.add_note(f"{name}, seed {seed}, case {results + refusals}: the input is in {path}")
            raise
    print(f"{name}: {results:,} results, {refusals:,} clear errors, no failure", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Fuzz the parsers.")
    parser.add_argument("targets", nargs="+", choices=TARGETS, metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=float, default=20, help="for each target")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)
    for name in arguments.targets:
        fuzz(name, arguments.seconds, arguments.seed)
