"""A real Ctrl-C in each phase of a run, against what docs/guides/long-runs.md says.

The inputs are small. So that a phase lasts, the run stalls in it, inside a native call that ignores signals
as a kernel does.
"""

import json
import os
import select
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from running import run

from benchmarks.data import write_sets

STALLING = """
import ctypes, importlib, sys, time
from streamcore.pipelines.cli import main

module, owner, name, how = sys.argv.pop(1).split(":")
home = importlib.import_module("streamcore." + module)
home = getattr(home, owner) if owner else home
original = getattr(home, name)

def stall(*arguments, **keywords):
    setattr(home, name, original)
    print("stalled", file=sys.stderr, flush=True)
    if how == "for good":
        mutex = ctypes.create_string_buffer(128)
        for _ in range(2):
            ctypes.CDLL(None).pthread_mutex_lock(mutex)
    while not sys.modules["streamcore.pipelines.cli.interrupts"].ctrl_c.pressed:
        time.sleep(0.01)
    return original(*arguments, **keywords)

setattr(home, name, stall)
main()
"""
SETS = ["select", "sets", "-k", "10", "--memory", "8MB", "-o", "picks"]
VECTORS = ["select", "rows.npy", "-k", "300", "--memory", "4MB", "-o", "picks.npy"]
READING = "pipelines.drivers.local.driver:LocalDriver:update"
PATIENCE = 2


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sets("sets", 20_000)
    np.save("rows.npy", np.random.default_rng(0).random((6000, 32), np.float32))


@contextmanager
def stalled(place, how, arguments):
    command = [sys.executable, "-c", STALLING, f"{place}:{how}", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0) as process:
        try:
            assert b"stalled\n" in iter(process.stderr.readline, b"")
            time.sleep(0.05)
            yield process
        finally:
            process.kill()


def press_ctrl_c(process):
    """The line that the run answers with."""
    process.send_signal(signal.SIGINT)
    deadline = time.monotonic() + PATIENCE
    while select.select([process.stderr], [], [], max(0, deadline - time.monotonic()))[0]:
        if (line := process.stderr.readline()) != b"\n":
            return line.decode()
    return "no answer"


def written():
    return sorted(set(os.listdir()) - {"sets", "rows.npy"})


@pytest.mark.parametrize(
    ("place", "arguments"),
    [
        pytest.param("connectors.source:Source:count_records", [*SETS[:3], "1%", *SETS[4:]], id="counting"),
        pytest.param("algorithms.cover::polish", [*SETS[:2], "--until", "99%", "-o", "picks"], id="solving"),
        pytest.param("engines.regions.engine:RegionRounds:work", VECTORS, id="regions, on threads"),
        pytest.param(
            "results.assignment:Assignment:_find_nearest", [*VECTORS, "--assign", "a.csv"], id="assigning"
        ),
        pytest.param("connectors.formats.base:Format:write_records", SETS, id="writing"),
    ],
)
def test_with_nothing_to_show_the_first_ends_the_run_and_leaves_no_file(place, arguments):
    with stalled(place, "for good", arguments) as process:
        assert press_ctrl_c(process) == "error: interrupted.\n"
        assert (process.wait(PATIENCE), process.stdout.read(), written()) == (1, b"", [])


@pytest.mark.parametrize(
    ("place", "more"),
    [(READING, []), ("pipelines.drivers.local.blocks:BlockStream:add_block", ["--shuffle"])],
    ids=["reading", "shuffled blocks"],
)
def test_while_reading_the_first_gives_a_partial_answer_and_a_checkpoint(place, more):
    arguments = [*SETS, *more, "--json", "--checkpoint", "state"]
    undisturbed = run(*arguments).result
    os.remove("picks")
    with stalled(place, "until Ctrl-C", arguments) as process:
        assert press_ctrl_c(process).startswith("interrupted: picking among the records read so far")
        partial = json.loads(process.stdout.read())
        assert (process.wait(), partial["partial"], written()) == (1, True, ["state"])
    assert 0 < partial["items"] < undisturbed["items"]
    assert run(*arguments).result["ids"] == undisturbed["ids"]


def test_the_second_ends_a_run_that_is_winding_down_inside_a_kernel():
    with stalled(READING, "for good", [*SETS, "--checkpoint", "state"]) as process:
        assert "press Ctrl-C again" in press_ctrl_c(process)
        assert press_ctrl_c(process) == "error: interrupted.\n"
        assert (process.wait(PATIENCE), written()) == (1, [])


def test_while_certifying_the_picks_are_written_without_a_certificate():
    arguments = [*SETS, "--certify", "--json"]
    with stalled("pipelines.cli.selecting::certify_files", "until Ctrl-C", arguments) as process:
        assert press_ctrl_c(process).startswith("interrupted: writing the picks without a certificate")
        result = json.loads(process.stdout.read())
        assert (process.wait(), written()) == (1, ["picks"])
    assert (result["items"], result.keys() & {"upper_bound", "partial"}) == (20_000, set())


def test_while_solving_the_checkpoint_has_all_the_reading_and_refuses_a_second_run():
    arguments = [*SETS, "--json", "--checkpoint", "state"]
    with stalled("engines.coreset.finish::polish", "for good", arguments) as process:
        assert "another run is using this checkpoint" in run(*arguments).error
        assert press_ctrl_c(process) == "error: interrupted.\n"
        assert (process.wait(PATIENCE), written()) == (1, ["state"])
    assert run("inspect", "state", "--json").result["items"] == 20_000
    resumed = run(*arguments)
    assert "resumed from the checkpoint" in resumed.err
    assert resumed.result["ids"] == run(*SETS, "--json").result["ids"]
