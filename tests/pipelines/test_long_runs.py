"""Checkpoints, kill -9, a full disk and Ctrl-C, on real processes."""

import json
import os
import random
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from running import COMMAND, run, spawn

from benchmarks.data import write_sets

CHECKPOINTED = ["--checkpoint", "state", "--checkpoint-every", "0"]


@pytest.fixture
def arguments(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sets("sets", 150_000)
    return ["select", "sets", "-k", "10", "--memory", "8MB", "--json"]


def stamp():
    return os.stat("state").st_mtime_ns if os.path.exists("state") else None


def stopped(arguments, by, after=0.0):
    """Signal a run `after` it has written a checkpoint. Returns its status and its output."""
    before = stamp()
    with subprocess.Popen([*COMMAND, *arguments, *CHECKPOINTED], stdout=subprocess.PIPE) as process:
        while stamp() == before and process.poll() is None:
            time.sleep(0.001)
        time.sleep(after)
        process.send_signal(by)
        out = process.stdout.read()
    return process.returncode, out


@pytest.mark.parametrize("more", [[], ["--shuffle"], ["vectors"]], ids=str)
def test_a_run_killed_at_random_moments_resumes_to_the_same_answer(arguments, more):
    if more == ["vectors"]:
        np.save("rows.npy", np.random.default_rng(0).random((100_000, 16), np.float32))
        arguments[1], more = "rows.npy", []
    undisturbed, moments = run(*arguments, *more).result, random.Random(0)
    for _ in range(3):
        assert stopped([*arguments, *more], signal.SIGKILL, moments.random() / 50)[0] == -signal.SIGKILL
    resumed = run(*arguments, *more, *CHECKPOINTED)
    assert "resumed from the checkpoint" in resumed.err
    assert resumed.result | {"peak_items": 0} == undisturbed | {"peak_items": 0}
    assert not [name for name in os.listdir() if "state" in name]


def test_a_changed_input_or_option_is_refused_but_not_one_that_leaves_the_picks_alone(arguments):
    stopped(arguments, signal.SIGKILL)
    kept, data, times = Path("state").read_bytes(), Path("sets").read_bytes(), os.stat("sets")
    assert "Pass --seed 0" in run(*arguments, *CHECKPOINTED, "--seed", 1).error
    assert "Pass -k 10" in run(*[{"10": "11"}.get(word, word) for word in arguments], *CHECKPOINTED).error
    Path("sets").write_bytes(data.replace(b"1", b"2", 1))
    os.utime("sets", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert "sets has changed" in run(*arguments, *CHECKPOINTED).error
    assert Path("state").read_bytes() == kept
    Path("sets").write_bytes(data)
    os.utime("sets", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert "resumed" in run(*arguments, *CHECKPOINTED, "--workers", 1).err


def test_a_full_disk_leaves_the_last_good_checkpoint(arguments):
    undisturbed = run(*arguments).result
    ran = spawn(
        *arguments, *CHECKPOINTED, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5,) * 2)
    )
    assert (ran.status, ran.out, sorted(os.listdir())) == (1, b"", ["sets", "state"])
    assert ran.err.splitlines()[-1].startswith("error: state: File too large")
    assert run(*arguments, *CHECKPOINTED).result["ids"] == undisturbed["ids"]


@pytest.mark.parametrize("more", [[], ["--shuffle"]], ids=str)
def test_ctrl_c_prints_a_partial_answer_and_the_run_can_resume(arguments, more):
    status, out = stopped([*arguments, *more, "-o", "picks"], signal.SIGINT)
    partial = json.loads(out)
    assert (status, partial["partial"], len(partial["ids"]), os.path.exists("picks")) == (1, True, 10, False)
    assert partial["items"] < 150_000
    assert run(*arguments, *more, *CHECKPOINTED).result["ids"] == run(*arguments, *more).result["ids"]


def test_ctrl_c_answers_while_a_pipe_is_silent(arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "select", "-", "-k", "3", "--memory", "8MB"], **pipes) as process:
        # The write returns only once the run has taken nearly all of it.
        process.stdin.write(Path("sets").read_bytes())
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        out, err = process.stdout.read(), process.stderr.read()
    assert (process.returncode, len(out.splitlines())) == (1, 3)
    assert b"a partial answer" in err
