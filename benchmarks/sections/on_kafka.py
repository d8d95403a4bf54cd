"""Kafka against file replay: the answer, one worker's speed, and its memory as the stream grows.

It starts a broker of its own, which holds 3 GB on disk.
"""

import asyncio
import json
import logging
import re
import subprocess
import sys
import time
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from data import sets_file
from measure import ROOT, table

from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.cluster import Cluster
from streamcore.connectors.kafka.records import CompressedBlock, PieceAssembler
from streamcore.connectors.kafka.topics import TopicNames
from streamcore.connectors.source import Source
from streamcore.options import Options
from streamcore.pipelines.drivers.local.replay import replay
from streamcore.plan import Plan
from streamcore.planning.head import peek

sys.path.append(str(ROOT / "tests" / "support"))
import broker

COUNT, K, PARTITIONS = 2_000_000, 100, 4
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


async def bare_rate(address: str, topic: str, count: int) -> float:
    """The messages a second that aiokafka fetches when nothing is done with them."""
    async with AIOKafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest") as consumer:
        consumer.assign([TopicPartition(topic, partition) for partition in range(PARTITIONS)])
        fetched, began = 0, time.perf_counter()
        while fetched < count:
            fetched += sum(map(len, (await consumer.getmany(timeout_ms=1000)).values()))
        return count / (time.perf_counter() - began)


def kafka(data: Path, scratch: Path) -> None:
    logging.getLogger("aiokafka").addHandler(logging.NullHandler())  # It logs each retry on a new topic.
    path = sets_file(scratch, COUNT)
    value, rate = file_replay(path)
    with broker.running() as server:

        def command(name: str, topic: str, *arguments: Any) -> None:
            place = ["--broker", server.address, "--topic", topic, "--quiet"]
            subprocess.run([*KAFKA, name, *map(str, arguments), *place], check=True)

        def row(title: str, topic: str, count: int, tries: int = 1) -> list[str]:
            runs = [one_worker(server.address, topic, f"run-{i}") for i in range(tries)]
            assert all(run.result["items"] == count for run in runs)
            best = max(runs, key=lambda run: run.rate)
            ratios = f"{best.rate / rate:.2f}", f"{best.result['value'] / value:.3f}"
            return [title, f"{round(best.rate, -3):,.0f}", *ratios, f"{best.megabytes:.0f} MB"]

        command("produce", "once", path, "--partitions", PARTITIONS)
        command("produce", "tenfold", *[path] * 10, "--partitions", PARTITIONS)
        asyncio.run(send_singly(server.address, "single", path, COUNT))
        bare = asyncio.run(bare_rate(server.address, "single", COUNT))
        command("close", "single")
        rows = [
            row("one JSON record a message", "single", COUNT, 2),
            ["the same topic, by aiokafka's bare `getmany`", f"{round(bare, -3):,.0f}", "", "", ""],
            row("packed by `produce`", "once", COUNT, 2),
            row("the same file ten times", "tenfold", 10 * COUNT),
        ]
        header = "stream | items a second | ÷ file replay's | value ÷ file replay's | memory"
        table(f"One worker on {server.name}", header, rows)
