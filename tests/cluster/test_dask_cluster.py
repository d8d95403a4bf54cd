"""A Dask cluster of two worker processes: large inputs, and processes that are killed in mid-job."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import broker
import dask_cluster
import pytest
from distributed import Client
from kafka_running import eventually
from large_inputs import same_picks, write_sets, write_vectors
from running import spawn

WORKER_BYTES = 700 * 2**20


@pytest.fixture(scope="module")
def cluster():
    with dask_cluster.running() as started:
        yield started


@pytest.fixture(scope="module", params=["sets", "vectors"])
def job(request, tmp_path_factory):
    """The command, the step in which to kill a worker, and what one machine gives."""
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "sets":
        command, step = [write_sets(folder / "sets.txt", 100_000)], "Compress"
    else:
        command, step = [write_vectors(folder / "vectors.npy", 200_000, 32), "--memory", "128MB"], "Round2"
    command = "select", *command, "-k", "10%", "--json"
    return command, step, spawn(*command, "--shuffle").result


def test_the_cluster_picks_what_one_machine_picks(cluster, job):
    command, _, expected = job
    assert same_picks(spawn(*command, "--scheduler", cluster.scheduler_address).result, expected)
    assert expected["blocks"] > 2


def test_it_still_does_when_a_worker_is_killed(cluster, job):
    command, step, expected = job
    with ThreadPoolExecutor() as threads:
        running = threads.submit(spawn, *command, "--scheduler", cluster.scheduler_address)
        doomed = eventually(lambda: dask_cluster.busy_with(step, cluster) or running.done())
        assert not running.done()
        os.kill(cluster.workers[doomed.name].pid, signal.SIGKILL)
        assert same_picks(running.result().result, expected)
    assert doomed.address not in cluster.scheduler.workers


def test_an_input_four_times_a_workers_memory_limit_finishes(tmp_path):
    count = 4 * WORKER_BYTES // 4096
    path = write_vectors(tmp_path / "vectors.npy", count, 1024)
    try:
        with dask_cluster.running(WORKER_BYTES) as small:
            workers = set(small.scheduler.workers)
            command = "select", path, "-k", 100, "--memory", "192MB", "--json"
            result = spawn(*command, "--scheduler", small.scheduler_address, timeout=3000).result
            assert set(small.scheduler.workers) == workers, "a worker was ended for its use of memory"
    finally:
        path.unlink()
    assert result["items"] == count and len(set(result["ids"])) == 100


@contextmanager
def dask_process(kind, *arguments, with_streamcore=True):
    """`dask scheduler` or `dask worker`, as users start them."""
    hiding = "" if with_streamcore else "sys.modules['streamcore'] = None;"
    code = f"import sys; {hiding} from distributed.cli.dask_{kind} import main; main()"
    addresses = ["--host", broker.HOST, "--no-dashboard", "--dashboard-address", f"{broker.HOST}:0"]
    with subprocess.Popen([sys.executable, "-c", code, *map(str, arguments), *addresses]) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def port():
    return broker.free_ports(1)[0]


@pytest.fixture
def command(port, tmp_path):
    path = write_sets(tmp_path / "sets.txt", 1000)
    return "select", path, "-k", 5, "--scheduler", f"tcp://{broker.HOST}:{port}"


def last_line(ran):
    assert ran.status == 1 and "Traceback" not in ran.err, ran.err
    return ran.err.splitlines()[-1]


def test_a_scheduler_that_is_killed_gets_one_line(port, command):
    with dask_process("scheduler", "--port", port) as scheduler, ThreadPoolExecutor() as threads:
        with Client(command[-1], timeout=60) as client:
            running = threads.submit(spawn, *command)
            eventually(lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        scheduler.kill()
        assert "has gone" in last_line(running.result())


@pytest.mark.parametrize("lacking", ["scheduler", "worker"])
def test_a_cluster_without_streamcore_gets_one_line(lacking, port, command):
    with (
        dask_process("scheduler", "--port", port, with_streamcore=lacking != "scheduler"),
        dask_process("worker", command[-1], "--no-nanny", with_streamcore=lacking != "worker"),
    ):
        with Client(command[-1], timeout=60) as client:
            client.wait_for_workers(1)
        assert "Install the same streamcore" in last_line(spawn(*command))


def test_workers_that_stay_paused_for_lack_of_memory_get_one_line(port, command):
    with (
        dask_process("scheduler", "--port", port),
        dask_process("worker", command[-1], "--no-nanny", "--memory-limit", "50MB"),
    ):
        assert "paused every worker" in last_line(spawn(*command))
