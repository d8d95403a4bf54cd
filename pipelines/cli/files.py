"""The commands that run on this machine's files."""

from typing import Any

import click

from streamcore.pipelines.cli.flags import OUTPUT, SELECTION, flags


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@flags(*SELECTION, *OUTPUT, "certify", "checkpoint", "checkpoint_every")
def select(inputs: tuple[str, ...], **given: Any) -> int:
    """Pick the best K records of files, in one pass.

    INPUT is a file, or - for standard input. The picks go to standard output as they stood in the input,
    best first. Ctrl-C prints the answer so far.
    """
    from streamcore.pipelines.cli.selecting import run_select

    return run_select(inputs, given)


@click.command()
@click.argument("states", metavar="STATE...", nargs=-1, required=True)
@flags("k", "finish", "seed", "memory", "workers", *OUTPUT)
def merge(states: tuple[str, ...], **given: Any) -> None:
    """Give one answer from core-sets that --save wrote.

    Record numbers run on across the states in the order given. Options default to the first state's.
    """
    from streamcore.pipelines.cli.saved import run_merge

    run_merge(states, given)


@click.command()
@click.argument("state")
@click.option("--json", "as_json", is_flag=True, help="Print the description as JSON.")
def inspect(state: str, as_json: bool) -> None:
    """Describe a saved core-set or a checkpoint."""
    from streamcore.pipelines.cli.saved import run_inspect

    run_inspect(state, as_json)
