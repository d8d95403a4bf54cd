"""`select --scheduler` on a cluster of two worker processes, against `select --shuffle` on this machine."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import broker
import dask_cluster
import numpy as np
import pytest
from kafka_running import lines, random_sets
from running import run, spawn

from streamcore.pipelines.drivers.flow.files import FileJob


@pytest.fixture(scope="module")
def cluster():
    with dask_cluster.running() as started:
        yield started


@pytest.fixture
def scheduler(cluster):
    return cluster.scheduler_address


@pytest.fixture(autouse=True)
def among_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sets.txt").write_text(lines(random_sets(12_000)))
    (tmp_path / "damaged.txt").write_text(lines(random_sets(5000)) + "1 2 three\n")
    np.savetxt("edges.txt", 3000 ** np.random.default_rng(0).random((20_000, 2)), "%d")
    np.save("vectors.npy", np.random.default_rng(0).normal(size=(12_000, 8)).astype(np.float32))


@pytest.mark.parametrize(
    "command",
    [
        "sets.txt damaged.txt -k 10 --levels 2 --on-error skip",
        "edges.txt -k 5",
        "vectors.npy -k 10% --memory 8MB",
    ],
)
def test_the_cluster_picks_what_one_machine_picks(scheduler, command):
    there = run("select", *command.split(), "--json", "--scheduler", scheduler).result
    here = run("select", *command.split(), "--json", "--shuffle").result
    assert there | {"peak_items": 0} == here | {"peak_items": 0} and there["blocks"] > 3


def test_a_large_share_of_sets_is_solved_from_one_workers_disk(scheduler):
    command = "select", "sets.txt", "-k", "30%", "--memory", "2MB"
    here = run(*command, "--json", "--shuffle").result
    there = run(*command, "--json", "--scheduler", scheduler).result
    assert there | {"peak_items": 0} == here | {"peak_items": 0}
    assert there["peak_items"] < there["items"] and there["blocks"] == 1
    assert run(*command, "--scheduler", scheduler).out == run("beam", *command[1:]).out == run(*command).out


def test_it_picks_the_same_when_a_worker_is_killed(cluster):
    command = "select", "sets.txt", "-k", 10, "--json"
    with ThreadPoolExecutor() as threads:
        running = threads.submit(spawn, *command, "--scheduler", cluster.scheduler_address)
        while not (doomed := dask_cluster.busy_with("Compress", cluster)):
            assert not running.done(), running.result()
            time.sleep(0.001)
        os.kill(cluster.workers[doomed.name].pid, signal.SIGKILL)
        assert running.result().result["ids"] == run(*command, "--shuffle").result["ids"]
    assert doomed.address not in cluster.scheduler.workers


def test_workers_with_other_code_are_refused(scheduler, monkeypatch):
    monkeypatch.setattr("streamcore.pipelines.dask.code_version", lambda: "another")
    assert "another version of streamcore" in run("select", "sets.txt", "-k", 5, "--scheduler", scheduler).err


def test_it_prints_the_records_and_names_a_bad_one(scheduler):
    command = "select", "sets.txt", "-k", 5
    assert run(*command, "--scheduler", scheduler).out == run(*command, "--shuffle").out
    error = run(*command, "damaged.txt", "--scheduler", scheduler).error
    assert "damaged.txt, line 5001: " in error and "--on-error skip" in error


def test_what_cannot_work_is_refused_with_a_hint(monkeypatch):
    monkeypatch.setattr("streamcore.pipelines.dask._CONNECT_SECONDS", 0.2)
    command = "select", "sets.txt", "-k", 5, "--scheduler", f"tcp://{broker.HOST}:{broker.free_ports(1)[0]}"
    assert "cannot reach a Dask scheduler" in run(*command).error
    assert "--checkpoint does not work on a Dask cluster" in run(*command, "--checkpoint", "state").error


def test_an_input_that_is_replaced_once_the_job_is_planned_is_refused(scheduler, tmp_path, monkeypatch):
    go_on = FileJob.run

    def replace_and_go_on(*arguments):
        (tmp_path / "few.txt").write_text("1 2\n5 6\n")
        return go_on(*arguments)

    (tmp_path / "few.txt").write_text("1 2\n1 3\n")
    monkeypatch.setattr(FileJob, "run", replace_and_go_on)
    ran = run("select", "few.txt", "-k", 1, "--certify", "--scheduler", scheduler)
    assert "few.txt: the input has changed" in ran.error
