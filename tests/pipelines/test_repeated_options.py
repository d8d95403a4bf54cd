"""Options that name records add up. Any other option is refused if it is given two values."""

import click
import pytest
from running import run

import streamcore
from streamcore.pipelines.cli import streamcore as root

LINES = ["a b c d e", "f g h i", "j k l", "m n", "o"]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "all.jsonl").write_text("".join(f'{{"text": "{line}"}}\n' for line in LINES))
    (tmp_path / "first.jsonl").write_text(f'{{"text": "{LINES[0]}"}}\n')
    (tmp_path / "second.csv").write_text(f"text,note\n{LINES[1]},x\n")
    (tmp_path / "both.txt").write_text(f"{LINES[0]}\n{LINES[1]}\n")
    (tmp_path / "empty.jsonl").write_text("")
    return tmp_path


@pytest.mark.parametrize("flag", ["--initial", "--unlike", "--like"])
def test_files_of_records_add_up_whatever_their_formats(files, flag):
    def pick(*paths):
        given = [word for path in paths for word in (flag, path)]
        return run("select", "all.jsonl", "-k", 2, "--json", *given).result

    several = pick("first.jsonl", "empty.jsonl", "second.csv", "first.jsonl")
    assert several["ids"] == ([0, 1] if flag == "--like" else [2, 3])
    assert several["gains"] == pick("both.txt")["gains"]


@pytest.mark.parametrize("name", ["initial", "unlike"])
def test_python_takes_a_list_of_paths(files, name):
    assert streamcore.select("all.jsonl", 2, **{name: ["first.jsonl", files / "second.csv"]}).ids == [2, 3]
    assert streamcore.select("all.jsonl", 2, **{name: []}).ids == [0, 1]
    with pytest.raises(streamcore.InputError, match="must be one too"):
        streamcore.select("all.jsonl", 2, **{name: LINES[:2]})
    with pytest.raises(streamcore.InputError, match=r"frist\.jsonl: there is no such file"):
        streamcore.select("all.jsonl", 2, **{name: ["frist.jsonl"]})


def test_a_node_in_two_files_counts_once(files):
    (files / "graph.txt").write_text("a b\na c\na d\nb c\nd e\ne f\ne g\n")
    (files / "one").write_text("a\n")
    (files / "two").write_text("a\nb\n")
    common = ("select", "graph.txt", "--format", "edges", "--objective", "cut", "-k", 2, "--json")
    twice = run(*common, "--initial", "one", "--initial", "two").result
    assert twice["gains"] == run(*common, "--initial", "two").result["gains"]


def test_no_output_replaces_any_of_the_files(files):
    given = ("--initial", "first.jsonl", "--initial", "second.csv", "-o", "first.jsonl")
    assert "would replace the input first.jsonl" in run("select", "all.jsonl", "-k", 1, *given).error


def commands(group, words=()):
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from commands(command, (*words, name))
        else:
            yield (*words, name), command


@pytest.mark.parametrize(("words", "command"), list(commands(root)))
def test_every_other_option_of_every_command_refuses_two_values(words, command):
    for option in command.params:
        if isinstance(option, click.Option) and not (option.is_flag or option.multiple or option.hidden):
            error = run(*words, option.opts[0], "1", option.opts[-1], "2").error
            assert f"{option.opts[0]} was given more than once, as 1 and 2" in error


def test_a_parameter_may_be_repeated_only_with_its_own_value(files):
    common = ("select", "all.jsonl", "-k", 1, "-k1", "--json", "--objective", "features")
    assert run(*common, "--param", "concave=sqrt", "--param", "concave=sqrt").result["ids"] == [0]
    error = run(*common, "--param", "concave=sqrt", "--param", "concave=log1p").error
    assert "--param concave was given more than once, as sqrt and log1p" in error


def test_the_picks_may_join_a_folder_of_earlier_rounds(files):
    (files / "rounds").mkdir()
    (files / "first.jsonl").rename(files / "rounds/1.jsonl")
    for round in (2, 3):
        ran = run(
            "select", "all.jsonl", "-k", 1, "--json", "--initial", "rounds", "-o", f"rounds/{round}.jsonl"
        )
        assert ran.result["ids"] == [round - 1]


def test_the_logs_to_compare_with_add_up(files):
    (files / "today.log").write_text("disk full\nuser left\nfan stopped\n")
    (files / "a.log").write_text("disk full\n")
    (files / "b.log").write_text("user left\n")
    (files / "both.log").write_text("disk full\nuser left\n")
    several = run("patterns", "today.log", "--unlike", "a.log", "--unlike", "b.log")
    assert several.status == 0 and several.out == run("patterns", "today.log", "--unlike", "both.log").out


@pytest.mark.parametrize("name", ["initial", "unlike"])
def test_data_that_python_holds_takes_paths_too(files, name):
    paths = [files / "first.jsonl", files / "second.csv"]
    rows = [{"text": line} for line in LINES]
    for given in (paths, list(map(str, paths)), "both.txt"):
        assert streamcore.select(rows, 2, **{name: given}).ids == [2, 3]
    assert streamcore.select(LINES, 2, **{name: [files / "both.txt"]}).ids == [2, 3]
    assert streamcore.select(["both txt", "o"], 1, **{name: ["both.txt"]}).ids == [1]


@pytest.mark.parametrize("address", ["ann:hidden@127.0.0.1:1", "http://ann:hidden@127.0.0.1:1/?key=hidden"])
def test_the_refusal_shows_no_password(address):
    error = run("kafka", "work", "--broker", "127.0.0.1:2", "--broker", address).error
    assert "127.0.0.1:1" in error and "hidden" not in error
