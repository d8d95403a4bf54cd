"""Kafka against file replay: the answer, one worker's speed, and its memory as the stream grows.

    python benchmarks/kafka.py [--count 2000000]

It starts a broker of its own, which at ten times the default count holds 3 GB on disk.
"""

import argparse
import asyncio
import json
import logging
import re
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer
from data import write_sets

from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.cluster import Cluster
from streamcore.connectors.kafka.records import CompressedBlock, PieceAssembler
from streamcore.connectors.kafka.topics import TopicNames
from streamcore.connectors.source import Source
from streamcore.options import Options
from streamcore.pipelines.local.replay import replay
from streamcore.plan import Plan, peek

sys.path.append(str(Path(__file__).parent.parent / "tests" / "support"))
import broker

K, PARTITIONS = 100, 4
KAFKA = [sys.executable, "-m", "streamcore", "kafka"]


class Run(NamedTuple):
    result: dict[str, Any]
    rate: float
    megabytes: float


def file_replay(path: Path) -> tuple[float, float]:
    """The value, and the items a second of the best of three runs, with the kernels already loaded."""
    options, rates = Options.of(k=K), []
    for _ in range(4):
        began = time.perf_counter()
        head, batches = peek(Source([str(path)], options).batches(), options)
        assert head is not None
        result = replay(batches, Plan.of(options, head)).answer().result
        rates.append(result.items / (time.perf_counter() - began))
    return result.value, max(rates[1:])


def one_worker(address: str, topic: str, job: str, *options: str) -> Run:
    place = ["--broker", address, "--topic", topic, "--job", job, "--quiet"]
    with subprocess.Popen([*KAFKA, "work", "-k", str(K), *options, *place]) as worker:
        try:
            # The collector waits until the worker is idle, so that it takes none of the worker's CPU.
            rate = asyncio.run(publishing_rate(address, TopicNames(topic, job), worker))
            result = json.loads(subprocess.check_output([*KAFKA, "collect", "--json", *place]))
            peak = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{worker.pid}/status").read_text())[0]
        finally:
            worker.terminate()
    return Run(result, rate, int(peak) / 1024)


async def publishing_rate(address: str, names: TopicNames, worker: subprocess.Popen[bytes]) -> float:
    """Items a second, from the worker's first core-set to its last, by their messages' timestamps."""
    async with Cluster(ClientSettings.of(address)) as cluster:
        before, ends = None, [0]
        while ends != before or not all(ends):
            if worker.poll() is not None:
                raise SystemExit("the worker ended.")
            await asyncio.sleep(3)
            if await cluster.exists(names.core_sets):
                before, ends = ends, await cluster.ends(names.core_sets)
        published, assembler = [], PieceAssembler()
        for partition, end in enumerate(ends):
            async for messages in cluster.read(names.core_sets, partition, 0, end):
                for (_, value), sent_at in zip(messages, messages.times.tolist(), strict=True):
                    if record := assembler.add(value):
                        published.append((sent_at, CompressedBlock.of(record).core_set.provenance.items))
    published.sort()
    return 1000 * sum(items for _, items in published[1:]) / (published[-1][0] - published[0][0])


async def send_singly(address: str, topic: str, path: Path, count: int) -> None:
    async with Cluster(ClientSettings.of(address)) as cluster:
        await cluster.create(topic, PARTITIONS, {})
        await cluster.ends(topic)
    async with AIOKafkaProducer(bootstrap_servers=address, linger_ms=20) as producer:
        with path.open("rb") as file:
            for i, line in enumerate(islice(file, count)):
                await producer.send(topic, b"[%s]" % b",".join(line.split()), partition=i % PARTITIONS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2_000_000)
    count = parser.parse_args().count
    logging.getLogger("aiokafka").addHandler(logging.NullHandler())  # It logs each retry on a new topic.
    with tempfile.TemporaryDirectory() as folder:
        write_sets(path := Path(folder, "sets.txt"), count)
        value, rate = file_replay(path)
        print(f"file replay: {count:,} sets, k = {K}, value {value:,}, {rate:,.0f} items/s", flush=True)
        with broker.running() as server:
            print(f"{server.name}, {PARTITIONS} partitions, one worker", flush=True)

            def command(name: str, topic: str, *arguments: Any) -> None:
                place = ["--broker", server.address, "--topic", topic, "--quiet"]
                subprocess.run([*KAFKA, name, *map(str, arguments), *place], check=True)

            def show(title: str, run: Run) -> Run:
                result = run.result
                print(
                    f"{title}: items {result['items']:,}, value {result['value']:,}, "
                    f"levels {result['levels']}, "
                    f"{run.rate:,.0f} items/s ({run.rate / rate:.3f} of file replay), {run.megabytes:.0f} MB",
                    flush=True,
                )
                return run

            command("produce", "once", path, "--partitions", PARTITIONS)
            runs = [one_worker(server.address, "once", f"run-{i}") for i in range(3)]
            once = show("packed, the best of three", max(runs, key=lambda run: run.rate))
            print(f"  value over file replay's: {once.result['value'] / value:.4f}")
            command("produce", "tenfold", *[path] * 10, "--partitions", PARTITIONS)
            tenfold = show("ten times the stream", one_worker(server.address, "tenfold", "default"))
            print(f"  memory over the shorter stream's: {tenfold.megabytes / once.megabytes:.2f}")
            small = [
                show(
                    f"{topic}, --memory 64MB", one_worker(server.address, topic, "small", "--memory", "64MB")
                )
                for topic in ("once", "tenfold")
            ]
            print(f"  memory over the shorter stream's: {small[1].megabytes / small[0].megabytes:.2f}")
            asyncio.run(send_singly(server.address, "single", path, count // 10))
            command("close", "single")
            show("one JSON item a message", one_worker(server.address, "single", "default"))


if __name__ == "__main__":
    main()
