"""Checkpoints, saving and a full disk while a stream is held whole, for sets and for vectors."""

import json
import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from running import COMMAND, run, spawn

from benchmarks.data import read_sets, write_sets
from streamcore import InputError, Selector
from streamcore.connectors.source import Source
from streamcore.connectors.storage.solved import SolvedParts
from streamcore.engines.elements.engine import DiskRounds
from streamcore.engines.regions.engine import RegionRounds
from streamcore.pipelines.drivers.local.checkpoints import Checkpoint

CHECKPOINTED = ["--checkpoint", "state", "--checkpoint-every", "0"]
FIXTURES = Path(__file__).parents[1] / "fixtures" / "state-v2"


@pytest.fixture(params=["sets", "rows.npy"])
def arguments(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if request.param == "sets":
        write_sets("sets", 20_000)
    else:
        np.save("rows.npy", np.random.default_rng(0).random((8000, 32), np.float32))
    return ["select", request.param, "-k", "2000", "--memory", "4MB", "--json"]


class Crash(BaseException):
    pass


def crashed(monkeypatch, arguments, after):
    """Stop a run once it has written so many checkpoints."""
    write, written = Checkpoint.write, []

    def crashing(*given):
        written.append(write(*given))
        if len(written) == after:
            raise Crash

    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setattr(Checkpoint, "write", crashing)
        run(*arguments, *CHECKPOINTED)


def states():
    return {name: os.stat(name) for name in os.listdir() if "state" in name}


def test_kill_9_while_items_are_held_loses_nothing(arguments):
    arguments.append("--shuffle")
    with subprocess.Popen([*COMMAND, *arguments, *CHECKPOINTED], stdout=subprocess.DEVNULL) as process:
        while not os.path.exists("state.part3") and process.poll() is None:
            time.sleep(0.001)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    resumed = run(*arguments, *CHECKPOINTED)
    assert "resumed from the checkpoint, after record" in resumed.err
    assert resumed.result == run(*arguments).result
    assert not states()


def test_a_checkpoint_adds_only_the_new_items_and_those_are_not_read_again(arguments, monkeypatch):
    crashed(monkeypatch, arguments, 3)
    before = states()
    crashed(monkeypatch, arguments, 2)
    after, done = states(), run("inspect", "state", "--json").result
    parts = sorted(name for name in before if name != "state")
    assert [after[name].st_mtime_ns for name in parts] == [before[name].st_mtime_ns for name in parts]
    assert (len(after), after["state"].st_size < 2000) == (len(before) + 2, True)
    assert done["items"] == done["records"] == run("merge", "state", "--json").result["items"]

    read, batches = [], Source.batches
    monkeypatch.setattr(Source, "batches", lambda *given: (read.append(len(b)) or b for b in batches(*given)))
    resumed = run(*arguments, *CHECKPOINTED).result
    # The first batch is always read, for the plan.
    assert sum(read[1:]) == resumed["items"] - done["items"]
    assert resumed == run(*arguments).result


@pytest.fixture
def steps(monkeypatch):
    """The round of each part that is worked on."""
    rounds = []
    for kind in (DiskRounds, RegionRounds):

        def noting(self, round, *rest, work=kind.work):
            rounds.append(round)
            return work(self, round, *rest)

        monkeypatch.setattr(kind, "work", noting)
    return rounds


def crashed_while_solving(monkeypatch, arguments, after):
    """Stop a run once it has saved so many solved parts."""
    save = SolvedParts.save

    def crashing(*given):
        save(*given)
        if os.path.exists(f"state.solved{after}"):
            raise Crash

    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setattr(SolvedParts, "save", crashing)
        run(*arguments, "--checkpoint", "state")


def test_what_was_solved_before_a_crash_is_not_solved_again(arguments, monkeypatch, steps):
    undisturbed = run(*arguments).result
    count = len(steps)
    assert count >= 2
    crashed_while_solving(monkeypatch, arguments, count // 2)
    if count > 2:
        crashed_while_solving(monkeypatch, arguments, count - 1)
    steps.clear()
    resumed = run(*arguments, "--checkpoint", "state", "--workers", 1)
    assert (steps, resumed.result | {"peak_items": 0}) == ([1], undisturbed | {"peak_items": 0})
    assert f"had {count - 1} of the solving steps done" in resumed.err
    assert not states()


def test_a_solved_part_that_is_damaged_is_only_solved_again(arguments, monkeypatch):
    crashed_while_solving(monkeypatch, arguments, 1)
    Path("state.solved1").write_bytes(Path("state.solved1").read_bytes()[:-9])
    resumed = run(*arguments, "--checkpoint", "state")
    assert "solving steps" not in resumed.err and resumed.result == run(*arguments).result


def test_a_solved_part_of_version_1_opens_for_its_own_run_only():
    path = str(FIXTURES.parent / "solved-1" / "state")
    assert SolvedParts(path, b"this run").take(b"a key") == b"a report"
    assert SolvedParts(path, b"another").take(b"a key") is None


def test_a_missing_damaged_or_foreign_part_is_refused(arguments, monkeypatch):
    crashed(monkeypatch, arguments, 3)
    foreign = Path("state.part1").read_bytes()
    os.remove("state")
    crashed(monkeypatch, arguments, 3)
    own = Path("state.part1").read_bytes()
    for wrong, said in (
        (foreign, "another checkpoint"),
        (own[:-1], "cut short"),
        (own[:-1] + b"?", "damaged"),
    ):
        Path("state.part1").write_bytes(wrong)
        assert said in run(*arguments, *CHECKPOINTED).error
    os.remove("state.part1")
    assert "state.part1: there is no such file. Restore it" in run(*arguments, *CHECKPOINTED).error
    with pytest.raises(InputError, match="files beside it"):
        Selector.from_bytes(Path("state").read_bytes())


def test_a_saved_answer_is_the_same_after_a_merge_and_prints_the_same_records(arguments):
    saved = run(*arguments, "--save", "state", "-o", f"picks-{arguments[1]}").result
    assert set(run("merge", "state", "--json").result["ids"]) == set(saved["ids"])
    if arguments[1] == "sets":
        items = read_sets(Path("sets"))
        assert list(read_sets(Path("picks-sets")).values()) == [items[i] for i in saved["ids"]]
    else:
        assert np.array_equal(np.load("picks-rows.npy"), np.load("rows.npy")[saved["ids"]])


@pytest.mark.parametrize("full", ["scratch", "output", "checkpoint"])
def test_a_full_disk_gets_one_error_and_leaves_nothing(arguments, full):
    os.mkdir("small")
    mounting = ["mount", "-t", "tmpfs", "-o", "size=32k", "tmpfs", "small"]
    mounted = shutil.which("mount") and not subprocess.run(mounting, capture_output=True).returncode
    if not mounted and full != "scratch":
        pytest.skip("a limit on the size of files would stop the scratch file first")
    more = {
        "scratch": ["-o", "picks"],
        "output": ["-o", "small/picks"],
        "checkpoint": ["--checkpoint", "small/state", "--checkpoint-every", "0"],
    }[full]
    try:
        ran = spawn(
            *arguments,
            *more,
            "--quiet",
            env=os.environ | ({"TMPDIR": os.path.abspath("small")} if full == "scratch" else {}),
            preexec_fn=None if mounted else lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**15,) * 2),
        )
        left = os.listdir("small")
    finally:
        if mounted:
            subprocess.run(["umount", "small"], check=True)
    assert (ran.status, ran.out, left, sorted(os.listdir())) == (1, b"", [], [arguments[1], "small"])
    assert len(ran.err.splitlines()) == 1
    assert ("No space left" if mounted else "File too large") in ran.err
    assert "small" in ran.err
    assert ("Set TMPDIR" in ran.err) == (full == "scratch")


@pytest.mark.parametrize(
    "name", ["sets", "vectors", "spread", "like", "until", "log", "holes", "selector", "checkpoint"]
)
def test_states_of_version_2_still_open_whole(name):
    expected = json.loads((FIXTURES / "expected.json").read_text())[name]
    result = run("merge", FIXTURES / f"{name}.state", "--json").result
    assert (sorted(result["ids"]), result["items"]) == (expected["ids"], expected["items"])
    assert sorted(run("merge", FIXTURES / f"{name}.state").out.decode().splitlines()) == expected["printed"]
