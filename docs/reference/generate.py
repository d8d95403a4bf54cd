"""Write the reference pages that come from the code. `make reference` runs this."""

import importlib
import inspect
import re
import textwrap
from pathlib import Path

import click

import streamcore
from streamcore.errors import spell_options
from streamcore.options import TABLE
from streamcore.pipelines import capabilities, cli
from streamcore.pipelines.cli.flags import FLAGS, as_flag, help_for, in_groups, spellings

NOTE = "<!-- `make reference` writes this page from the code. -->"
PUBLIC = ("streamcore", "streamcore.sklearn", "streamcore.pipelines.beam", "streamcore.pipelines.faust")
INTERNAL = ("assigning_by", "at", "of_nothing")


def options_page():
    lines = [
        "An option has one name and one meaning in every [command](commands.md). Defaults are in brackets.\n"
        "Repeated files of records add up. An option that takes one value is refused if it is given two.",
    ]
    for group in dict.fromkeys(option.group for option in FLAGS.values()):
        lines += [
            "",
            f"## {group}",
            "",
            "| flag | value | in Python | meaning |",
            "| --- | --- | --- | --- |",
        ]
        for name in in_groups(group):
            flag = ", ".join(f"`{spelling}`" for spelling in spellings(name))
            value = (FLAGS[name].value or "").replace("|", ", ")
            keyword = f"`{name}`" if name in TABLE or name in streamcore.select.__kwdefaults__ else ""
            lines.append(f"| {flag} | {value} | {keyword} | {help_for(name)} |")
    return _page("Options", ["\n".join(lines)])


def runtimes_page():
    runtimes = capabilities.RUNTIMES
    table = [["feature", *(runtime.title for runtime in runtimes)], ["---"] * (1 + len(runtimes))]
    remedies = [["feature", "where", "what to do"], ["---"] * 3]
    for feature in capabilities.FEATURES.values():
        name = feature.title or f"`{spell_options(feature.name, as_flag)}`"
        table.append([name, *(_cell(feature, runtime) for runtime in runtimes)])
        for hint in dict.fromkeys(feature.refused.values()):
            where = ", ".join(runtime.title for runtime, own in feature.refused.items() if own == hint)
            remedies.append([name, where, spell_options(hint, as_flag)])
    parts = [
        textwrap.fill(
            "`select` is the command and the Python function, on one machine. A dash marks a feature that a "
            "runtime cannot be asked for, because it takes no files or no Python objects. A `Selector` needs "
            "`n` to take a share, and so does a Kafka worker until `produce` has closed the topic.",
            120,
        ),
        _table(table),
        "## What to do instead",
        "A runtime refuses a feature that it lacks before it starts the work.",
        _table(remedies),
    ]
    return _page("Features by runtime", parts)


def _cell(feature, runtime):
    if not feature.applies_to(runtime):
        return "–"
    return "**no**" if runtime in feature.refused else "yes"


def _table(rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def commands_page():
    sections = (
        part for command in cli.streamcore.commands.values() for part in _command(command, "streamcore")
    )
    return _page("Commands", ["[Options](options.md) describes the flags that commands share.", *sections])


def python_page():
    parts = [
        "[The guide](../guides/python.md) is the place to start, and [Options](options.md) lists the keywords"
        " that\n`**options` stands for. `help()` shows both this text and those."
    ]
    for module in map(importlib.import_module, PUBLIC):
        for name in sorted(module.__all__, key=lambda name: (name != "select", name)):
            parts += _documented(f"{module.__name__}.{name}", getattr(module, name), "##")
    return _page("Python", parts)


def _page(title, parts):
    return "\n\n".join([NOTE, f"# {title}", *parts]) + "\n"


def _command(command, parent):
    name = f"{parent} {command.name}"
    usage = " ".join(command.collect_usage_pieces(click.Context(command)))
    yield f"{'#' * len(name.split())} {name}"
    yield f"```\n{name} {usage}\n```"
    yield from _paragraphs(command.help)
    options = [param for param in command.params if isinstance(param, click.Option) and not param.hidden]
    shared = [option for option in options if option.name in FLAGS and option.help == help_for(option.name)]
    if own := [option for option in options if option not in shared]:
        rows = (
            f"| `{' '.join(filter(None, [each.opts[-1], each.metavar]))}` | {each.help} |" for each in own
        )
        yield "\n".join(["| flag | meaning |", "| --- | --- |", *rows])
    if shared:
        flags = ", ".join(f"`{option.opts[0]}`" for option in shared)
        yield textwrap.fill(f"Shared flags: {flags}.", 120, break_on_hyphens=False)
    for inner in getattr(command, "commands", {}).values():
        yield from _command(inner, name)


def _documented(name, thing, heading):
    """A function, a property or a class, with those of its public members that have a docstring."""
    yield f"{heading} {name}"
    if inspect.isroutine(thing) or inspect.isfunction(getattr(thing, "__init__", None)):
        yield f"```python\n{_call(name.rpartition('.')[2], thing)}\n```"
    yield from _paragraphs(
        re.sub("(keywords|options) (listed )?below", r"\1 in [Options](options.md)", inspect.getdoc(thing))
    )
    if inspect.isclass(thing) and "Args:" in (arguments := inspect.getdoc(thing.__init__)):
        yield from _paragraphs("\n" + arguments[arguments.index("Args:") :])
    for member in vars(thing) if inspect.isclass(thing) else ():
        inner = getattr(thing, member)
        described = (callable(inner) or isinstance(inner, property)) and inner.__doc__
        if described and not member.startswith("_") and member not in INTERNAL:
            yield from _documented(f"{thing.__name__}.{member}", inner, "###")


def _call(name, thing):
    """The signature, without its types."""
    parameters = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    call = re.sub("<factory>", "...", f"{name}{inspect.Signature(plain)}")
    return textwrap.fill(call, 100, subsequent_indent="    ")


def _paragraphs(docstring):
    """A docstring as Markdown: examples are fenced, and a section such as "Args:" becomes a list."""
    for paragraph in inspect.cleandoc(docstring or "").split("\n\n"):
        first, _, rest = paragraph.partition("\n")
        if first.removesuffix(":") in {option.group for option in TABLE.values()}:
            continue  # The page of options has these.
        if first.strip() == "\b":
            yield f"```\n{textwrap.dedent(rest)}\n```"
        elif first.startswith((">>>", " ")):
            yield f"```{'pycon' if '>>>' in first else ''}\n{textwrap.dedent(paragraph)}\n```"
        elif first == "Returns:":
            yield f"**Returns:** {' '.join(rest.split())}"
        elif first.endswith(":") and rest.startswith(" "):
            yield f"**{first}**"
            entries = (" ".join(entry.split()) for entry in re.split(r"\n(?=\S)", textwrap.dedent(rest)))
            yield "\n".join("- " + re.sub(r"^([\w*, ]+):", r"`\1`:", entry) for entry in entries)
        else:
            yield paragraph


PAGES = {
    "commands.md": commands_page,
    "options.md": options_page,
    "python.md": python_page,
    "runtimes.md": runtimes_page,
}

if __name__ == "__main__":
    for name, page in PAGES.items():
        Path(__file__).with_name(name).write_text(page(), "utf-8")
