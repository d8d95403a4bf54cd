"""The commands that run on this machine's files."""

from typing import Any

import click

from streamcore.pipelines.cli.flags import INPUT, OUTPUT, SELECTION, flags


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@flags(*SELECTION, *OUTPUT, "vectors", "assign", "certify", "checkpoint", "checkpoint_every", "scheduler")
def select(inputs: tuple[str, ...], scheduler: str | None, **given: Any) -> int:
    """Pick the best K records of files, in one pass.

    INPUT is a file, or - for standard input. The picks go to standard output as they stood in the input,
    best first. Ctrl-C prints the answer so far.
    """
    if scheduler:
        from streamcore.pipelines.cli.runtimes.dask_job import run_on_cluster

        return run_on_cluster(scheduler, inputs, given)
    from streamcore.pipelines.cli.selecting import run_select

    return run_select(inputs, given)


@click.command()
@click.argument("paths", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", required=True, help="The file to write: .npy or .parquet.")
@flags(*(name for name in INPUT if name != "embed"), "workers", "quiet")
def embed(**given: Any) -> None:
    """Turn each record's text into a vector, and keep the vectors.

    The file has a row for each record, in order. `select INPUT --vectors FILE` then picks without a model.
    """
    from streamcore.pipelines.cli.embedding import run_embed

    run_embed(**given)


@click.command()
@click.argument("paths", metavar="INPUT...", nargs=-1, required=True)
@click.option("--picks", metavar="FILE", required=True, help="The subset: an id a line, or a --json result.")
@flags("label_column", "objective", "params", "like", *INPUT, "vectors", "scale", "mix")
@flags("seed", "memory", "workers")
@click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
@flags("quiet")
def evaluate(**given: Any) -> None:
    """Score a subset of the records, beside random subsets of its size.

    The subset may come from any tool. Ids are record numbers from 0, or the values of --id-column.
    """
    from streamcore.pipelines.cli.scoring import run_evaluate

    run_evaluate(**given)


@click.command()
@click.argument("states", metavar="STATE...", nargs=-1, required=True)
@flags("k", "until", "finish", "seed", "memory", "workers", *OUTPUT)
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
