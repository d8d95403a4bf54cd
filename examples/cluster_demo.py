"""One selection on a Dask cluster of two workers, one of which is killed in mid-job: `make cluster-demo`."""

import argparse
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests" / "support"))
import dask_cluster


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200_000, help="vectors in the file")
    count = parser.parse_args().count
    with tempfile.TemporaryDirectory() as name, dask_cluster.running() as cluster:
        folder, random = Path(name), np.random.default_rng(0)
        vectors = 3 * random.normal(size=(100, 16))[random.integers(100, size=count)]
        np.save(folder / "vectors.npy", (vectors + random.normal(size=vectors.shape)).astype(np.float32))
        print(f"A scheduler with two worker processes listens on {cluster.scheduler_address}.")
        print("The first run compiles streamcore's loops, which takes a few minutes.")

        def select(*arguments: str) -> subprocess.Popen[bytes]:
            command = ["streamcore", "select", "vectors.npy", "-k", "10%", "--memory", "64MB", *arguments]
            print(f"\n$ {shlex.join(command)}", flush=True)
            return subprocess.Popen([sys.executable, "-m", *command], cwd=folder)

        if select("--shuffle", "-o", "here.npy").wait():
            sys.exit(1)
        job = select("--scheduler", cluster.scheduler_address, "-o", "there.npy")
        kill_a_busy_worker(cluster, job)
        if job.wait():
            sys.exit(1)
        if (folder / "here.npy").read_bytes() != (folder / "there.npy").read_bytes():
            sys.exit("The cluster's picks differ from this machine's.")
        print("\nThe cluster picked the same vectors as this machine did, in the same order.")


def kill_a_busy_worker(cluster: Any, job: subprocess.Popen[bytes]) -> None:
    while job.poll() is None:
        if worker := dask_cluster.busy_with("Round1", cluster):
            os.kill(cluster.workers[worker.name].pid, signal.SIGKILL)
            print(f"Killed the worker at {worker.address}. Dask does its work again.", flush=True)
            return
        time.sleep(0.02)


if __name__ == "__main__":
    main()
