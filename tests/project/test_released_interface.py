"""The names that released programs rely on. Add to the product, but never change these.

The fixture lists each command's flags, where one that takes a value ends in "=", each class's members, and
each call as it may be written: arguments by position or by name, and then after "*" by name only.
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from running import run

import streamcore
from streamcore.pipelines import cli

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures/interface-2.json").read_text())
ALWAYS = "ids gains value estimated objective k items blocks levels peak_items guarantee"
NEWER_NAMES = {"cure": "hint"}


def find(path):
    module, _, names = path.partition(":")
    assert names.split(".")[0] in import_module(module).__all__
    found = import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_every_command_keeps_its_flags(name):
    command = cli.streamcore
    for word in name.split():
        command = command.commands[word]
    flags = {flag if getattr(p, "is_flag", False) else f"{flag}=" for p in command.params for flag in p.opts}
    assert set(RELEASED["flags"][name].split()) - flags == set()


@pytest.mark.parametrize("path", RELEASED["calls"])
def test_every_function_keeps_its_path_and_its_arguments(path):
    positional, named = (part.split() for part in RELEASED["calls"][path].split("*"))
    parameters = dict(inspect.signature(find(path)).parameters)
    parameters.pop("self", None)
    by_position = [name for name, each in parameters.items() if each.kind == each.POSITIONAL_OR_KEYWORD]
    assert by_position[: len(positional)] == [NEWER_NAMES.get(name, name) for name in positional]
    assert {*positional, *named} <= set(parameters)


@pytest.mark.parametrize("path", RELEASED["members"])
def test_every_class_keeps_its_members(path):
    declared = [name for base in find(path).__mro__ for name in inspect.get_annotations(base)]
    assert set(RELEASED["members"][path].split()) <= {*dir(find(path)), *declared}


def test_an_error_keeps_its_fields():
    error = streamcore.InputError("it is empty", cure="Fill it.", where="a.csv")
    assert (error.problem, error.cure, error.where) == ("it is empty", "Fill it.", "a.csv")
    assert streamcore.InputError("it is empty", "Fill it.").cure == "Fill it."


def test_evaluate_and_the_later_purposes_keep_their_keys(tmp_path):
    np.save(tmp_path / "points.npy", points := np.arange(40.0).reshape(20, 2))
    (tmp_path / "picks").write_text("3\n15\n")
    scored = run("evaluate", tmp_path / "points.npy", "--picks", tmp_path / "picks", "--json").result
    assert {"value", "loss", "random", "estimated", "objective", "k", "items"} <= set(scored)
    assert streamcore.evaluate(points, [3, 15]).to_dict() == scored
    assert {"radius", "radius_bound"} <= set(streamcore.select(points, 2, objective="spread").to_dict())
    assert streamcore.select([{1, 2}, {2}], until="100%").to_dict()["reached"] == 1


def test_every_keyword_and_attribute_is_still_there():
    rows = [
        {"name": f"n{i}", "x": [i + 0.5, i % 3], "cost": 1, "group": i % 2, "score": 1} for i in range(40)
    ]
    result = streamcore.select(
        rows, k=3, objective="exemplars", params={"metric": "euclidean"}, column="x", id_column="name",
        on_error="skip", scale="standard", shuffle=True, seed=1, n=40, block_size=20, levels=1, memory="1GB",
        workers=1, compress="greedy", epsilon=0.2, multiplicity=2, finish="greedy", cost_column="cost",
        budget=9, group_column="group", per_group=2, score_column="score", score_weight=2, certify=True,
    )  # fmt: skip
    keys = f"{ALWAYS} loss weights upper_bound cost skipped".split()
    assert set(keys) <= set(result.to_dict())
    assert all(hasattr(result, name) for name in (*keys, "partial", "certified", "records", "notices"))
    assert {"factor", "assumes"} <= set(result.guarantee) and {"name", "params"} <= set(result.objective)
    mixed = streamcore.select(rows, 2, mix=["1:exemplars:x"], exclude_column=(), coreset_size=3)
    assert {"weight", "column", "name", "params"} <= set(mixed.objective["params"]["parts"][0])
    assert issubclass(streamcore.InputError, ValueError)


def test_the_commands_keep_their_json_keys(tmp_path):
    (tmp_path / "sets").write_text("1 2 3\n4\n")
    picked = run("select", tmp_path / "sets", "-k", 1, "--json", "--save", tmp_path / "state").result
    assert set(ALWAYS.split()) <= set(picked)
    facts = "version kind records skipped objective k input items blocks levels held_items runs seed"
    assert set(facts.split()) <= set(run("inspect", tmp_path / "state", "--json").result)
