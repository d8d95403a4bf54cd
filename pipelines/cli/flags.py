"""Options as flags: those of the engine's table, and those that only commands have."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import click

from streamcore import options
from streamcore.errors import InputError, Mention
from streamcore.options import Option
from streamcore.pipelines.capabilities import Runtime, refused_options, require_options
from streamcore.pipelines.describing import meaning

_OUTPUT, _FILES = "Output", "Runs on files"
# fmt: off
FLAGS = options.TABLE | {
    "initial": Option(options.CONSTRAINTS, "FILE", "Records that you already have. The picks are those that add most to them.", traits="repeated"),
    "json": Option(_OUTPUT, None, "Print the result as JSON, in place of the records."),
    "output": Option(_OUTPUT, "FILE", "Write the chosen records to this file, in place of standard output. Its ending may ask for CSV, JSON Lines or Parquet."),
    "annotate": Option(_OUTPUT, None, "Add the columns streamcore_rank, streamcore_gain and, where picks stand for others, streamcore_weight."),
    "save": Option(_OUTPUT, "FILE", "Save the items that were kept (the core-set), for `streamcore merge`."),
    "report": Option(_OUTPUT, "FILE.html", "Write a page that shows what was picked. It needs the extra `report`."),
    "quiet": Option(_OUTPUT, None, "Print no progress, notices or summary."),
    "vectors": Option(_FILES, "FILE", "A vector for each record, in the same order, or in a Parquet file with the records' ids. The records are then compared by these. Examples that are not among the records must be vectors too."),
    "test": Option(_FILES, "FILE", "Labelled records on which to measure the accuracy. By default a fifth of the input is held out."),
    "test_vectors": Option(_FILES, "FILE", "With --vectors: a vector for each record of --test."),
    "assign": Option(_FILES, "FILE", "Write each record's id, its nearest pick and the squared distance, as .csv, .jsonl or .parquet."),
    "dropped": Option(_FILES, "FILE", "Write each dropped record's id, reason, match and similarity, as .csv, .jsonl or .parquet."),
    "rest": Option(_FILES, "FILE", "Write the records that were not picked, in their own order. Dropped ones are left out."),
    "certify": Option(_FILES, None, "Read the input once more, to prove how close the answer is to the best possible."),
    "checkpoint": Option(_FILES, "FILE", "Keep the run's state here. The same command then resumes from it."),
    "scheduler": Option(_FILES, "ADDRESS", "Run on the Dask cluster with this scheduler. The picks are those of --shuffle."),
    "checkpoint_every": Option(_FILES, "SECONDS", "How often to write the checkpoint.", default=60),
}
# fmt: on
_EVERYDAY = (
    "k",
    "output",
    "json",
    "column",
    "id_column",
    "embed",
    "model",
    "all_columns",
    "shuffle",
    "quiet",
)
_HEADINGS = (
    "Everyday options",
    options.WHAT,
    options.CLEANING,
    options.CONSTRAINTS,
    options.INPUT,
    options.PREPARING,
    _OUTPUT,
    _FILES,
    options.STREAM,
    options.ALGORITHM,
)
_SPELLINGS = {"k": ("-k",), "params": ("--param",), "output": ("-o", "--output"), "quiet": ("-q", "--quiet")}


def in_groups(*groups: str) -> tuple[str, ...]:
    return tuple(name for group in groups for name, option in FLAGS.items() if option.group == group)


INPUT, OUTPUT = in_groups(options.INPUT), in_groups(_OUTPUT)
RECORD_FILES = tuple(name for name, row in FLAGS.items() if row.value == "FILE" and "repeated" in row.traits)
"""The options that name files of records, which add up. A command gets a tuple of paths, or None."""
SELECTION = in_groups(*dict.fromkeys(option.group for option in options.TABLE.values()))


def spellings(name: str) -> tuple[str, ...]:
    return _SPELLINGS.get(name, ("--" + name.replace("_", "-"),))


def as_flag(mention: Mention) -> str:
    flag = spellings(mention.option)[0]
    return flag if mention.value in (None, "True") else f"{flag} {mention.value}"


def help_for(name: str) -> str:
    option = FLAGS[name]
    return meaning(option) + " Repeatable." * ("repeated" in option.traits)


def flags(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a command these options. It gets each as a keyword, None where it was not given."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for name in reversed(names):
            value, repeated = FLAGS[name].value, "repeated" in FLAGS[name].traits
            kind: dict[str, Any] = {"metavar": value, "multiple": repeated} if value else {"is_flag": True}
            if name in RECORD_FILES:
                kind["callback"] = lambda context, parameter, paths: paths or None
            command = click.option(*spellings(name), name, help=help_for(name), **kind)(command)
        return command

    return decorate


def refusing(runtime: Runtime) -> Callable[[click.Command], click.Command]:
    """Give a command hidden flags for what its runtime lacks, so that they get a reason and a remedy."""

    def refuse(_: click.Context, parameter: click.Parameter, value: Any) -> None:
        require_options({str(parameter.name): value}, runtime)

    def decorate(command: click.Command) -> click.Command:
        own = {parameter.name for parameter in command.params}
        for name in refused_options(runtime):
            if name not in own:
                is_flag = FLAGS[name].value is None
                command.params.append(
                    click.Option(
                        [*spellings(name), name],
                        is_flag=is_flag,
                        hidden=True,
                        expose_value=False,
                        callback=refuse,
                    )
                )
        return command

    return decorate


class GroupedHelp(click.Command):
    """A command whose help has headings, with the everyday options first and the paper's dials last.

    It refuses two values for an option that takes one, where click would keep the last.
    """

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        declared = [each for each in self.params if isinstance(each, click.Option)]
        given = _every_value(declared, arguments)
        for option in declared:
            if not option.multiple and not option.is_flag:
                _require_one_value(option.opts[0], given.get(str(option.name)) or ())
        return super().parse_args(context, arguments)

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _HEADINGS}
        for parameter in self.get_params(context):
            if record := parameter.get_help_record(context):
                name = str(parameter.name)
                # An option that is in no table is one that the command is about.
                everyday = name in _EVERYDAY or name not in FLAGS
                sections[_HEADINGS[0] if everyday else FLAGS[name].group].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=24)


def keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The options as Python would take them: each `--param` becomes an entry of `params`."""
    pairs = list(_pairs(given.get("params", ())))
    for name, _ in pairs:
        _require_one_value(f"--param {name}", [value for other, value in pairs if other == name])
    return given | {"params": dict(pairs)}


def _every_value(declared: Iterable[click.Option], arguments: list[str]) -> dict[str, Any]:
    """What each option is given, found by parsing the arguments as if all options could be repeated."""
    lenient: list[click.Parameter] = [
        click.Option([*option.opts, str(option.name)], is_flag=option.is_flag, multiple=not option.is_flag)
        for option in declared
    ]
    command = click.Command(None, params=lenient, add_help_option=False)
    return command.make_context(
        None, list(arguments), resilient_parsing=True, ignore_unknown_options=True
    ).params


def _require_one_value(flag: str, values: Iterable[str]) -> None:
    distinct = list(dict.fromkeys(values))
    if len(distinct) > 1:
        from streamcore.connectors.files.remote import shown

        # A URL may hold a password, and so may a broker's address.
        both = " and ".join(re.sub(r"^[^/]*:(?!//).*@", "", shown(value)) for value in distinct)
        raise InputError(
            f"{flag} was given more than once, as {both}", "It takes one value, so pass it once."
        )


def _pairs(params: Iterable[str]) -> Iterable[tuple[str, str]]:
    for param in params:
        name, equals, value = param.partition("=")
        if not equals:
            raise InputError(f"--param takes NAME=VALUE, such as metric=cosine, not {param}.")
        yield name.strip(), value
