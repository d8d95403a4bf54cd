"""The names that programs written for version 0.1.0 rely on. Add to the product, but never change these."""

import inspect
from importlib import import_module

import pytest
from running import run

import streamcore
from streamcore.pipelines import cli

READING = "--format= --column= --exclude-column= --id-column= --encoding= --on-error="
ITEMS = f"{READING} --objective= --param= --mix= --cost-column= --group-column= --score-column="
RUNNING = "--seed= --memory= --workers= -q --quiet"
SELECTING = (
    f"{ITEMS} {RUNNING} -k= --shuffle --scale= --n= --block-size= --levels= --compress= --epsilon= "
    "--coreset-size= --multiplicity= --finish= --initial= --budget= --per-group= --score-weight="
)
WRITING = "--json -o= --output= --save= --report= -q --quiet"
TOPIC = "--broker= --topic= --client-config= -q --quiet"
# A flag that takes a value ends in "=".
FLAGS = {
    "select": f"{SELECTING} {WRITING} --certify --checkpoint= --checkpoint-every=",
    "merge": f"{RUNNING} {WRITING} -k= --finish=",
    "inspect": "--json",
    "beam": f"{SELECTING} {WRITING} --certify",
    "kafka produce": f"{TOPIC} {ITEMS} {RUNNING} --shuffle --partitions= --keep-open",
    "kafka work": f"{TOPIC} {SELECTING} --job=",
    "kafka close": f"{TOPIC} --job=",
    "kafka collect": f"{TOPIC} {WRITING} --job= --so-far --on-error=",
}
# Each call as it may be written: arguments by position or by name, then after "*" by name only.
CALLS = {
    "streamcore:select": "data k * initial certify",
    "streamcore:Selector": "k * initial",
    "streamcore:Selector.update": "self batch *",
    "streamcore:Selector.merge": "self other *",
    "streamcore:Selector.result": "self *",
    "streamcore:Selector.to_bytes": "self *",
    "streamcore:Selector.from_bytes": "data objective *",
    "streamcore:SetFunction": "function monotone *",
    "streamcore:check_objective": "objective items * params seed",
    "streamcore:Result.to_dict": "self *",
    "streamcore.pipelines.beam:Select.Globally": "k * item id initial",
    "streamcore.pipelines.beam:Select.PerKey": "k * item id initial",
    "streamcore.pipelines.faust:create_app": "broker topic k * job client_config",
}
ALWAYS = "ids gains value estimated objective k items blocks levels peak_items guarantee"


@pytest.mark.parametrize("name", FLAGS)
def test_every_command_keeps_its_flags(name):
    command = cli.streamcore
    for word in name.split():
        command = command.commands[word]
    flags = {flag + "=" * (not getattr(p, "is_flag", False)) for p in command.params for flag in p.opts}
    assert set(FLAGS[name].split()) - flags == set()


@pytest.mark.parametrize("path", CALLS)
def test_every_function_keeps_its_path_and_its_arguments(path):
    module, _, names = path.partition(":")
    found = import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    positional, named = (part.split() for part in CALLS[path].split("*"))
    signature = inspect.signature(found)
    assert list(signature.bind(*positional).arguments) == positional
    assert set(named) <= set(signature.parameters)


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
