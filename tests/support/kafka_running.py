"""Topics on the real broker, with workers as processes of their own."""

import asyncio
import atexit
import itertools
import json
import os
import signal
import time
from contextlib import ExitStack
from functools import cache

import broker
import numpy as np
import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from forked import Forked
from running import COMMAND, Ran, run

from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.cluster import Cluster
from streamcore.connectors.kafka.records import CompressedBlock, PieceAssembler

PATIENCE = int(os.environ.get("STREAMCORE_TEST_PATIENCE", 180))
_QUICK = {"SESSION_TIMEOUT": 3000, "METADATA_MAX_AGE": 1000}
HOUR, NOON = 3_600_000, 1_772_366_400_000  # On 1 March 2026, in UTC.
_numbers = itertools.count()


@cache
def server():
    """One broker for all the tests of this process."""
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(broker.running(secure=True))


only_apache = pytest.mark.skipif(broker.chosen() != "apache", reason="needs Apache Kafka (Java 17, Maven)")


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return found


def random_sets(count, seed=0):
    random = np.random.default_rng(seed)
    return [
        sorted(set((5000 ** random.random(4 + size)).astype(int).tolist()))
        for size in random.poisson(4, count)
    ]


def lines(sets):
    return "".join(" ".join(map(str, members)) + "\n" for members in sets)


def covered(sets):
    return len(set().union(*sets))


def greedy_value(sets, k):
    sets, seen = list(map(set, sets)), set()
    for _ in range(k):
        seen |= max(sets, key=lambda members: len(members - seen))
    return len(seen)


class Process:
    def __init__(self, command, folder):
        self._out, self._err = (folder / f"{next(_numbers)}.{name}" for name in ("out", "err"))
        environment = os.environ | {f"STREAMCORE_KAFKA_{name}_MS": str(time) for name, time in _QUICK.items()}
        self._out.touch()
        self._err.touch()
        self.popen = Forked(list(map(str, command[1:])), self._out, self._err, environment, folder)

    @property
    def printed(self):
        return self._out.read_text()

    @property
    def said(self):
        return self._err.read_text()

    def says(self, text):
        eventually(lambda: text in self.said or self.popen.poll() is not None)
        assert text in self.said
        return self

    def ended(self):
        return Ran(self.popen.wait(PATIENCE), self._out.read_bytes(), self.said)

    def stop(self):
        self.popen.send_signal(signal.SIGTERM)
        return self.ended()

    def kill(self):
        self.popen.send_signal(signal.SIGKILL)
        self.popen.wait()


class Topic:
    def __init__(self, folder, address=None):
        self.name, self.folder, self.address = f"topic-{next(_numbers)}", folder, address or server().address
        self._processes = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            print(process.popen.args[2:], process.said, sep="\n")

    def run(self, command, *arguments):
        return run("kafka", command, *arguments, "--broker", self.address, "--topic", self.name)

    def start(self, command, *arguments):
        return self.launch(
            *COMMAND, "kafka", command, *arguments, "--broker", self.address, "--topic", self.name
        )

    def launch(self, *command):
        self._processes.append(Process(command, self.folder))
        return self._processes[-1]

    def file(self, text, suffix=".txt"):
        path = self.folder / f"{next(_numbers)}{suffix}"
        path.write_text(text)
        return path

    def produce(self, sets, *arguments):
        ran = self.run("produce", self.file(lines(sets)), *arguments)
        assert ran.status == 0, ran.err
        return ran

    def collect(self, *arguments):
        """As a process, so that a collector that waits for ever fails its test."""
        return self.start("collect", "--json", *arguments).ended()

    def ask(self, question):
        async def asked():
            async with Cluster(ClientSettings.of(self.address)) as cluster:
                return await question(cluster)

        return asyncio.run(asked())

    def admin(self, question):
        async def asked():
            admin = AIOKafkaAdminClient(bootstrap_servers=self.address)
            await admin.start()
            try:
                return await question(admin)
            finally:
                await admin.close()

        return asyncio.run(asked())

    def create(self, partitions, name=None, **settings):
        settings = {name.replace("_", "."): str(value) for name, value in settings.items()}
        self.ask(lambda cluster: cluster.create(name or self.name, partitions, settings))
        self.ends(name)

    def ends(self, name=None):
        return self.ask(lambda cluster: cluster.ends(name or self.name))

    def send(self, values, partitions=1, name=None, times=None, key=lambda _: b"key", **options):
        """As another program would. Returns each value by its "partition:offset"."""

        async def sent():
            async with AIOKafkaProducer(bootstrap_servers=self.address, linger_ms=20, **options) as producer:
                sending = [
                    await producer.send(
                        name or self.name, as_bytes(value), key(i), i % partitions, times and times[i]
                    )
                    for i, value in enumerate(values)
                ]
                places = await asyncio.gather(*sending)
            return {
                f"{place.partition}:{place.offset}": value
                for place, value in zip(places, values, strict=True)
            }

        return asyncio.run(sent())

    def messages(self, name, partition):
        async def read(cluster):
            if not await cluster.exists(name):
                return []
            end = await cluster.end(name, partition)
            return [value async for some in cluster.read(name, partition, 0, end) for _, value in some]

        return self.ask(read)

    def exists(self, name=None):
        return self.ask(lambda cluster: cluster.exists(name or self.name))

    def answers(self, job="default"):
        """As any other program would read them, repeats and all."""
        return list(map(json.loads, self.messages(f"{self.core_sets(job)}.answers", 0)))

    def core_sets(self, job="default"):
        return f"{self.name}.streamcore.{job}"

    def spans(self, partition, job="default"):
        records = filter(None, map(PieceAssembler().add, self.messages(self.core_sets(job), partition)))
        return [CompressedBlock.of(record).span for record in records]

    def committed(self, partition, job="default"):
        place = TopicPartition(self.name, partition)
        found = self.admin(
            lambda admin: admin.list_consumer_group_offsets(self.core_sets(job), partitions=[place])
        )
        return max(0, found[place].offset) if place in found else 0


def as_bytes(value):
    return value if value is None or isinstance(value, bytes) else json.dumps(value).encode()


def last_error(ran):
    """A worker says what it is doing before it meets the fault."""
    assert ran.status == 2 and "Traceback" not in ran.err, ran
    assert ran.err.splitlines()[-1].startswith("error: ")
    return ran.err.splitlines()[-1]


@pytest.fixture(name="topic")
def topic_fixture(tmp_path):
    with Topic(tmp_path) as topic:
        yield topic


def in_windows(times, partitions, length, grace):
    """For messages dealt to the partitions in turn: each window's, by its start, and the number late."""
    latest, members, late = [0] * partitions, {}, 0
    for i, moment in enumerate(times):
        start, latest[i % partitions] = moment - moment % length, max(moment, latest[i % partitions])
        if latest[i % partitions] >= start + length + grace:
            late += 1
        else:
            members.setdefault(start, []).append(i)
    return members, late
