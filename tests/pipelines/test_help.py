"""What `--help`, `help()` and an editor show."""

import dataclasses
import doctest
import inspect
import re
import runpy
import shlex
from pathlib import Path

import click
import pytest
from running import run

import streamcore
from streamcore.options import TABLE
from streamcore.pipelines import cli, keywords
from streamcore.sklearn import SubsetSelector

ROOT = Path(__file__).parents[2]
COMMANDS = {name: each for name, each in cli.streamcore.commands.items() if name != "kafka"}
COMMANDS |= {f"kafka {name}": each for name, each in cli.kafka.commands.items()}


def described(thing):
    """The names that a docstring explains, each at the start of a line."""
    return set(re.findall(r"^ +\**(\w+)(?: \(.*?\))?: \S", inspect.getdoc(thing), re.M))


def check_examples(thing):
    (examples,) = doctest.DocTestFinder(recurse=False).find(thing, globs={})
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted > outcome.failed == 0


def test_the_typed_keywords_are_the_table_of_options():
    module = runpy.run_path(ROOT / "tools/keywords.py")["module"]()
    assert (ROOT / "pipelines/keywords.py").read_text("utf-8") == module, "Run `make reference`."
    assert {"k", *keywords.SelectKeywords.__optional_keys__} == set(TABLE)


@pytest.mark.parametrize(
    "thing",
    [
        streamcore.select,
        streamcore.evaluate,
        streamcore.check_objective,
        streamcore.Selector,
        streamcore.Selector.from_bytes,
        streamcore.Result,
        SubsetSelector,
    ],
)
def test_every_argument_and_field_is_explained(thing):
    assert set(inspect.signature(thing).parameters) <= described(thing)


def test_the_options_that_a_function_lists_are_those_that_it_takes():
    assert set(TABLE) <= described(streamcore.select) & set(inspect.signature(streamcore.select).parameters)
    assert described(streamcore.evaluate) & set(TABLE) == keywords.EvaluateKeywords.__optional_keys__
    for name in set(TABLE) - described(streamcore.evaluate):
        with pytest.raises(streamcore.InputError, match="evaluate does not take"):
            streamcore.evaluate([{1}], [0], **{name: None})
    assert described(streamcore.Result) == {field.name for field in dataclasses.fields(streamcore.Result)}


def test_the_example_of_a_result_holds():
    check_examples(streamcore.Result)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_shows_every_option_and_examples_that_parse(name):
    shown = run(*name.split(), "--help").out.decode()
    listed = re.findall(r"^  (?:-\w, )?(-[-\w]+)", shown, re.M)
    options = [each for each in COMMANDS[name].params if isinstance(each, click.Option)]
    flags = [each.opts[-1] for each in options if not each.hidden]
    assert sorted(listed) == sorted([*flags, "--help"])
    examples = re.findall(rf"^ +streamcore {name} (.*)", shown, re.M)
    assert examples
    for example in examples:
        COMMANDS[name].make_context(name, shlex.split(example))


def test_everyday_options_come_first_and_the_papers_dials_last():
    _, everyday, *_, dials = re.split(r"^(?=\w.*:$)", run("select", "--help").out.decode(), flags=re.M)
    assert everyday.startswith("Everyday options:\n  -k K") and "--embed" in everyday
    assert dials.startswith("The paper's dials:") and "--coreset-size" in dials


def test_evaluate_scores_a_table_by_all_its_columns_as_select_did(tmp_path):
    (table := tmp_path / "t.csv").write_text("kind,size\na,1.5\na,2\nb,2\nb,9\n")
    picked = run("select", table, "-k", 2, "--all-columns", "--json")
    (tmp_path / "picks").write_bytes(picked.out)
    scored = run("evaluate", table, "--picks", tmp_path / "picks", "--all-columns", "--json")
    assert scored.result["loss"] == pytest.approx(picked.result["loss"])
