"""The options that commands share. Each has one name and one meaning, and `Options` validates it."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from streamcore.errors import InputError
from streamcore.options import CHOICES, flag

# name: (what the value is called, or None for a switch; help)
_FLAGS: dict[str, tuple[str | None, str]] = {
    "k": ("K", "How many items to pick, or a share such as 5%."),
    "objective": ("NAME", "coverage, exemplars, features, logdet or cut. By default it follows the data."),
    "param": ("NAME=VALUE", "A parameter of the objective, such as metric=cosine. Repeatable."),
    "format": ("NAME", f"{', '.join(CHOICES['format'])}. By default it is recognised."),
    "column": ("NAME", "A column to use, by name or by position from 1. Repeatable."),
    "exclude_column": ("NAME", "A column to leave out, such as a label. Repeatable."),
    "id_column": ("NAME", "The column that names the items. By default ids are record numbers from 0."),
    "encoding": ("NAME", "The text's encoding, where it is not recognised."),
    "on_error": ("stop|skip", "What to do with a bad record. [stop]"),
    "scale": ("none|standard", "Give each column the same variance before distances are taken. [none]"),
    "mix": ("WEIGHT:OBJECTIVE:COLUMN", "One part of a weighted sum, in place of --objective. Repeatable."),
    "shuffle": (None, "Send items to blocks by a seeded hash, for input that is not in random order."),
    "seed": ("N", "The seed of every random choice. [0]"),
    "n": ("N", "The number of items, if you know it. It gives blocks of equal size."),
    "block_size": ("N", "Items in a block. [about the square root of n times k]"),
    "levels": ("N", "Levels of core-sets. More take less memory, and void the guarantee. [1]"),
    "memory": ("SIZE", "The memory to work in, such as 256MB. Levels are added to fit it. [1GB]"),
    "workers": ("N", "Threads. The picks do not depend on it. [one a core]"),
    "compress": ("greedy|threshold|sample", "How a block becomes a core-set. [greedy]"),
    "epsilon": ("E", "The step of --compress threshold. [0.1]"),
    "coreset_size": ("N", "Items kept of each block. [k]"),
    "multiplicity": ("C", "Send each item to C blocks. Needs --shuffle. [1]"),
    "finish": ("polish|greedy|pseudo-greedy", "How to solve on the core-sets. [polish]"),
    "initial": ("FILE", "Records that you already have. The picks are those that add most to them."),
    "cost_column": ("NAME", "The column of costs, for --budget."),
    "budget": ("COST", "The most that the picks may cost together."),
    "group_column": ("NAME", "The column of groups, for --per-group."),
    "per_group": ("N", "The most picks from any one group."),
    "score_column": ("NAME", "A column of quality scores, which are added to the value."),
    "score_weight": ("W", "What one unit of score is worth, in units of the objective. [1]"),
    "json": (None, "Print the result as JSON, in place of the records."),
    "output": ("FILE", "Write the chosen records to this file, in the input's own format."),
    "certify": (None, "Read the input once more, to prove how near the best possible the answer is."),
    "save": ("FILE", "Save the core-set, for `streamcore merge`."),
    "checkpoint": ("FILE", "Keep the run's state here. The same command then resumes from it."),
    "checkpoint_every": ("SECONDS", "How often to write the checkpoint. [60]"),
    "report": ("FILE.html", "Write a page that shows what was picked."),
    "quiet": (None, "Print no progress, notices or summary."),
}
_REPEATED = ("param", "column", "exclude_column", "mix")
_SPELLINGS = {"output": ("-o", "--output"), "quiet": ("-q", "--quiet")}

WHAT = ("k", "objective", "param")
INPUT = ("format", "column", "exclude_column", "id_column", "encoding", "on_error")
PREPARING = ("scale", "mix")
STREAM = ("shuffle", "seed", "n", "block_size", "levels", "memory", "workers")
ALGORITHM = ("compress", "epsilon", "coreset_size", "multiplicity", "finish")
CONSTRAINTS = (
    "initial",
    "cost_column",
    "budget",
    "group_column",
    "per_group",
    "score_column",
    "score_weight",
)
SELECTION = (*WHAT, *INPUT, *PREPARING, *STREAM, *ALGORITHM, *CONSTRAINTS)
OUTPUT = ("json", "output", "save", "report", "quiet")


def flags(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a command these options. It gets each as a keyword, None where it was not given."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for name in reversed(names):
            metavar, text = _FLAGS[name]
            kind = {"metavar": metavar, "multiple": name in _REPEATED} if metavar else {"is_flag": True}
            command = click.option(*_SPELLINGS.get(name, (flag(name),)), name, help=text, **kind)(command)
        return command

    return decorate


def keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The options as Python would take them: `--param` becomes `params`."""
    rest = {name: value for name, value in given.items() if name != "param"}
    return rest | {"params": dict(_pairs(given.get("param", ())))}


def _pairs(params: Iterable[str]) -> Iterable[tuple[str, str]]:
    for param in params:
        name, equals, value = param.partition("=")
        if not equals:
            raise InputError(f"--param takes NAME=VALUE, such as metric=cosine, not {param}.")
        yield name.strip(), value
