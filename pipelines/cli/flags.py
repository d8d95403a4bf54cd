"""Options as flags: those of the engine's table, and those that only commands have."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from streamcore import options
from streamcore.connectors.formats import FORMATS
from streamcore.errors import InputError, Mention
from streamcore.objectives import OBJECTIVES
from streamcore.options import Option

_OUTPUT, _FILES = "Output", "Runs on files"
# fmt: off
FLAGS = options.TABLE | {
    "initial": Option(options.CONSTRAINTS, "FILE", "Records that you already have. The picks are those that add most to them."),
    "json": Option(_OUTPUT, None, "Print the result as JSON, in place of the records."),
    "output": Option(_OUTPUT, "FILE", "Write the chosen records to this file, in the input's own format."),
    "save": Option(_OUTPUT, "FILE", "Save the core-set, for `streamcore merge`."),
    "report": Option(_OUTPUT, "FILE.html", "Write a page that shows what was picked. It needs the extra `report`."),
    "quiet": Option(_OUTPUT, None, "Print no progress, notices or summary."),
    "vectors": Option(_FILES, "FILE", "The records' vectors, row by row. The records are picked by these, and printed."),
    "label_column": Option(_FILES, "NAME", "For evaluate: the column of classes, to count how many a subset holds."),
    "assign": Option(_FILES, "FILE", "Write each record's id, its nearest pick and the squared distance, as .csv, .jsonl or .parquet."),
    "certify": Option(_FILES, None, "Read the input once more, to prove how near the best possible the answer is."),
    "checkpoint": Option(_FILES, "FILE", "Keep the run's state here. The same command then resumes from it."),
    "scheduler": Option(_FILES, "ADDRESS", "Run on the Dask cluster with this scheduler. The picks are those of --shuffle."),
    "checkpoint_every": Option(_FILES, "SECONDS", "How often to write the checkpoint.", default=60),
}
# fmt: on
_SPELLINGS = {"k": ("-k",), "params": ("--param",), "output": ("-o", "--output"), "quiet": ("-q", "--quiet")}


def in_groups(*groups: str) -> tuple[str, ...]:
    return tuple(name for group in groups for name, option in FLAGS.items() if option.group == group)


INPUT, OUTPUT = in_groups(options.INPUT), in_groups(_OUTPUT)
SELECTION = in_groups(*dict.fromkeys(option.group for option in options.TABLE.values()))


def spellings(name: str) -> tuple[str, ...]:
    return _SPELLINGS.get(name, ("--" + name.replace("_", "-"),))


def as_flag(mention: Mention) -> str:
    flag = spellings(mention.option)[0]
    return flag if mention.value in (None, "True") else f"{flag} {mention.value}"


def help_for(name: str) -> str:
    option = FLAGS[name]
    text = option.help.format(formats=", ".join(FORMATS), objectives=", ".join(OBJECTIVES))
    shown = option.value and isinstance(option.default, str | int | float)
    return text + " Repeatable." * ("repeated" in option.traits) + (f" [{option.default}]" if shown else "")


def flags(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a command these options. It gets each as a keyword, None where it was not given."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for name in reversed(names):
            value, repeated = FLAGS[name].value, "repeated" in FLAGS[name].traits
            kind: dict[str, Any] = {"metavar": value, "multiple": repeated} if value else {"is_flag": True}
            command = click.option(*spellings(name), name, help=help_for(name), **kind)(command)
        return command

    return decorate


def keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The options as Python would take them: each `--param` becomes an entry of `params`."""
    return given | {"params": dict(_pairs(given.get("params", ())))}


def _pairs(params: Iterable[str]) -> Iterable[tuple[str, str]]:
    for param in params:
        name, equals, value = param.partition("=")
        if not equals:
            raise InputError(f"--param takes NAME=VALUE, such as metric=cosine, not {param}.")
        yield name.strip(), value
