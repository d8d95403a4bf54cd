"""`streamcore select`, as a user at a shell meets it."""

import gzip
import os
import pty
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from running import COMMAND, run, spawn

import streamcore
from benchmarks.data import read_sets, write_sets

SETS = b"1 2\n3 4  5\r\n\n1 2 3 4\n9"


@pytest.fixture
def sets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sets.txt").write_bytes(SETS)
    return "sets.txt"


def test_it_prints_the_records_as_they_stood_best_first_and_sums_up(sets):
    ran = run("select", sets, "-k", 3)
    assert (ran.status, ran.out) == (0, b"1 2 3 4\n3 4  5\r\n9\n")
    assert "picked 3 of 4 items: sets" in ran.err
    assert "coverage: value 6" in ran.err
    assert run("select", sets, "-k", 3, "--quiet") == (0, ran.out, "")


@pytest.mark.parametrize(
    ("options", "offered"),
    [
        (["-k", 2], True),
        (["-k", 2, "--levels", 2, "--block-size", 8], True),
        (["--until", "90%"], False),
        (["-k", 2, "--certify"], False),
    ],
    ids=str,
)
def test_the_summary_offers_certify_only_where_it_would_be_accepted(tmp_path, options, offered):
    path = tmp_path / "sets"
    write_sets(path, 500)
    said = run("select", path, *options).err
    assert ("pass --certify" in said) == offered
    assert "theorem" not in said and "block" not in said
    if offered:
        assert "certified: " in run("select", path, *options, "--certify").err


def test_a_file_a_pipe_several_files_and_python_agree(tmp_path):
    write_sets(tmp_path / "all", 5000)
    lines = (tmp_path / "all").read_bytes().splitlines(keepends=True)
    (tmp_path / "a").write_bytes(b"".join(lines[:1234]))
    (tmp_path / "b").write_bytes(gzip.compress(b"".join(lines[1234:])))
    items = read_sets(tmp_path / "all")
    expected = streamcore.select(iter(items.values()), 20, workers=1).to_dict()
    assert expected["value"] == len(set().union(*(items[i] for i in expected["ids"])))
    assert run("select", tmp_path / "all", "-k", 20, "--json").result == expected
    assert run("select", tmp_path / "a", tmp_path / "b", "-k", 20, "--json").result == expected
    assert spawn("select", "-", "-k", 20, "--json", input=gzip.compress(b"".join(lines))).result == expected


def test_an_output_named_as_another_format_gets_a_notice(sets):
    assert "written as sets, like the input" in run("select", sets, "-k", 1, "-o", "picks.parquet").err
    assert "notice" not in run("select", sets, "-k", 1, "-o", "picks.txt.gz").err


def test_a_share_of_a_file_is_counted_first(sets):
    assert run("select", sets, "-k", "50%", "--json").result["k"] == 2


def test_certify_states_the_share_of_the_best_possible(sets):
    ran = run("select", sets, "-k", 2, "--certify", "--json")
    assert (ran.result["value"], ran.result["upper_bound"]) == (5, 5)
    assert "no other choice of as many items has a higher value" in ran.err


@pytest.mark.parametrize("option", ["2 --certify", "2 --checkpoint state", "5%"])
def test_what_needs_a_second_reading_is_refused_on_a_pipe(sets, option):
    assert "pipe" in spawn("select", "-", "-k", *option.split(), input=SETS).error


def test_initial_records_and_weights_come_from_files(sets):
    Path("have.txt").write_text("1 2 3 4\n")
    Path("weights.txt").write_text("9 10\n")
    result = run(
        "select", sets, "-k", 2, "--initial", "have.txt", "--param", "weights=weights.txt", "--json"
    ).result
    assert (result["ids"], result["gains"]) == ([3, 1], [10, 1])
    assert result["objective"] == {"name": "coverage", "params": {"weights": "weights.txt"}}


def test_a_graph_prints_nodes_and_can_start_from_them(sets):
    Path("graph.txt").write_text("10 1\n10 2\n10 3\n20 4\n20 5\n30 1\n")
    first = run("select", "graph.txt", "-k", 1, "-o", "have.txt")
    assert (first.out, Path("have.txt").read_text()) == (b"", "10\n")
    for objective in ("coverage", "cut"):
        assert (
            run("select", "graph.txt", "-k", 1, "--initial", "have.txt", "--objective", objective).out
            == b"20\n"
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "how many items to pick"),
        (["-k", 0], "-k must be a whole number of at least 1"),
        (["-k", 1, "--objective", "covrage"], "Did you mean coverage?"),
        (["-k", 1, "--objective", "exemplars"], "exemplars takes dense vectors, but the items are sets"),
        (["-k", 1, "--param", "cosine"], "NAME=VALUE"),
        (["-k", 1, "--memory", "lots"], "such as 512MB"),
        (["-k", 1, "--shufle"], "--shuffle"),
        (["-k", 1, "missing.txt"], "missing.txt"),
        (["-k", 1, "-o", "sets.txt"], "sets.txt"),
        (["-k", 1, "--save", "./sets.txt"], "sets.txt"),
        (["-k", 1, "--checkpoint", "sets.txt"], "sets.txt"),
        (["-k", 1, "-o", "no/such/folder"], "no/such"),
    ],
)
def test_bad_usage_gets_one_line_and_changes_nothing(sets, arguments, message):
    assert message in run("select", sets, *arguments).error
    assert (os.listdir(), Path(sets).read_bytes()) == ([sets], SETS)


def test_a_late_fault_leaves_the_outputs_as_they_were(sets):
    Path("late.txt").write_bytes(b"1 2 3\n" * 5000 + b"oops\n")
    Path("out.txt").write_text("before")
    assert (
        "late.txt, line 5001" in run("select", "late.txt", "-k", 1, "-o", "out.txt", "--save", "state").error
    )
    assert (sorted(os.listdir()), Path("out.txt").read_text()) == (["late.txt", "out.txt", sets], "before")


def test_control_characters_do_not_reach_the_terminal(sets):
    name = "\x1b]0;title\x07\n\x9b.csv"
    Path(name).write_text('x,"\x1b[2Jy"\n' + "1,2\n" * 2000 + "3,\x1b[31m\n")
    for options in ([], ["--on-error", "skip"], ["--column", "\x1b[0m"]):
        told = run("select", name, "-k", 1, *options).err
        assert "\\x1b" in told
        assert all(line.isprintable() for line in told.split("\n"))


def test_a_closed_pipe_ends_quietly(tmp_path):
    write_sets(tmp_path / "sets", 9000)
    command = [*COMMAND, "select", tmp_path / "sets", "-k", "9000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        told = [line for line in process.stderr if not line.startswith(b"compiling")]
    assert (process.returncode, told) == (0, [])


def test_a_terminal_gets_a_progress_bar(tmp_path):
    np.save(tmp_path / "rows.npy", np.random.default_rng(0).random((1000, 3)))
    ours, theirs = pty.openpty()
    command, shown = [*COMMAND, "select", tmp_path / "rows.npy", "-k", "2"], b""
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        with suppress(OSError):
            while piece := os.read(ours, 4096):
                shown += piece
    assert "━".encode() in shown
    assert b"picked 2 of 1,000" in shown


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from streamcore.pipelines.cli import run; run(['select', '--help']); print(*sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--coreset-size" in shown
    assert not {"numpy", "numba", "pyarrow", "rich", "apache_beam", "faust"} & set(shown.split())


def test_kernels_compile_once_where_the_package_cannot_be_written_and_again_after_an_upgrade(sets, tmp_path):
    root, package = Path(__file__).parents[2], tmp_path / "site" / "streamcore"
    for name in ("streamcore", "connectors", "pipelines"):
        home = package if name == "streamcore" else package / name
        shutil.copytree(root / name, home, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the cache folder's place stops even root from writing there.
    for marker in list(package.rglob("__init__.py")):
        (marker.parent / "__pycache__").touch()
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path), "PYTHONPATH": str(package.parent)}

    def compiled():
        ran = spawn("select", sets, "-k", 1, env=home)
        assert ran.out == b"1 2 3 4\n"
        return "compiling" in ran.err

    assert [compiled(), compiled()] == [True, False]
    with (package / "algorithms" / "greedy.py").open("a") as source:
        source.write("# changed\n")
    assert compiled()


def test_python_and_the_command_line_give_one_version():
    assert run("--version").out.split()[-1].decode() == streamcore.__version__
