"""A producer, two workers and a collector, on a broker that this script starts: `make kafka-demo`."""

import argparse
import secrets
import shlex
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broker", metavar="HOST:PORT", help="use this broker instead")
    parser.add_argument("--count", type=int, default=200_000, help="baskets in the stream")
    given = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        products = (100_000 ** np.random.default_rng(0).random((given.count, 10))).astype(int)
        np.savetxt(folder / "baskets.txt", products, "%d")
        place = [
            "--broker",
            given.broker or start_broker(stack),
            "--topic",
            f"baskets-{secrets.token_hex(2)}",
        ]

        def start(*arguments: str) -> subprocess.Popen[bytes]:
            command = ["streamcore", "kafka", *arguments, *place]
            print(f"\n$ {shlex.join(command)}", flush=True)
            process = stack.enter_context(subprocess.Popen([sys.executable, "-m", *command], cwd=folder))
            stack.callback(process.terminate)
            return process

        if start("produce", "baskets.txt", "--partitions", "4").wait():
            sys.exit(1)
        for _ in range(2):
            start("work", "-k", "10")
        sys.exit(start("collect").wait())


def start_broker(stack: ExitStack) -> str:
    sys.path.append(str(Path(__file__).resolve().parent.parent / "tests" / "support"))
    import broker

    print("Starting a broker on loopback. The first time, Maven fetches Apache Kafka's jars.", flush=True)
    server = stack.enter_context(broker.running())
    print(f"{server.name} listens on {server.address}.")
    return str(server.address)


if __name__ == "__main__":
    main()
