"""The commands that run on this machine's files."""

from typing import Any

import click

from streamcore.options import FOR_CLEANING, FOR_EMBEDDING, SCORING
from streamcore.pipelines.cli.flags import OUTPUT, SELECTION, GroupedHelp, flags


@click.command(cls=GroupedHelp)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@flags(
    *SELECTION,
    *OUTPUT,
    "vectors",
    "assign",
    "dropped",
    "rest",
    "certify",
    "checkpoint",
    "checkpoint_every",
    "scheduler",
)
def select(inputs: tuple[str, ...], scheduler: str | None, **given: Any) -> int:
    """Pick the best K records of files, in one pass.

    INPUT is a file, a folder, a pattern, a URL, or - for standard input. The picks go to standard output
    exactly as they were in the input, best first. Of Parquet and other binary files, only the ids do: pass
    -o for the records. Ctrl-C prints the answer so far.

    \b
    Examples:
      streamcore select docs.jsonl -k 1000 > subset.jsonl
      streamcore select docs.jsonl -k 5% --model fast --column text -o subset.jsonl
      streamcore select docs.jsonl -k 5% --clean --against test.jsonl -o subset.jsonl
      streamcore select docs.jsonl -k 200 --embed --label-column topic -o next.jsonl
      streamcore select vectors.npy -k 100 --json
      streamcore select customers.csv -k 50 --all-columns
      streamcore select app.log -k 20 --format log
    """
    if scheduler:
        from streamcore.pipelines.cli.runtimes.dask_job import run_on_cluster

        return run_on_cluster(scheduler, inputs, given)
    from streamcore.pipelines.cli.selecting import run_select

    return run_select(inputs, given)


@click.command(cls=GroupedHelp)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@flags(*FOR_CLEANING, "vectors", "output", "dropped", "json", "quiet")
@click.option("--report", metavar="FILE.html", help="Write a page of the pairs nearest to the threshold.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
def clean(inputs: tuple[str, ...], scheduler: str | None, **given: Any) -> None:
    """Drop empty records, copies and near-copies, and if asked leaks and outliers.

    The kept records go to standard output exactly as they were, in their own order. Of records that are alike
    the first stays, and a record is dropped only for a kept one that is within the threshold. Texts are
    compared by their wording, or with --embed by their meaning. Vectors are compared by their cosine.

    \b
    Examples:
      streamcore clean docs.jsonl -o clean.jsonl --dropped dropped.csv
      streamcore clean train.jsonl --against test.jsonl --report pairs.html -o clean.jsonl
      streamcore clean docs.jsonl --embed --drop-outliers 3% -o clean.jsonl
    """
    if scheduler:
        from streamcore.pipelines.cli.runtimes.dask_job import clean_on_cluster

        clean_on_cluster(scheduler, inputs, given)
    else:
        from streamcore.pipelines.cli.cleaning import run_clean

        run_clean(inputs, given)


@click.command(cls=GroupedHelp)
@click.argument("paths", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", required=True, help="The file to write: .npy or .parquet.")
@flags(*FOR_EMBEDDING, "quiet")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
def embed(scheduler: str | None, **given: Any) -> None:
    """Turn each record's text into a vector, and keep the vectors.

    The file has a row for each record, in order. `select INPUT --vectors FILE` then picks without a model.
    A Parquet file also keeps the ids of --id-column, by which select then matches it to the records. The
    same command again embeds only the texts that such a file lacks, and resumes a run that was killed.

    \b
    Examples:
      streamcore embed docs.jsonl --column text -o vectors.npy
      streamcore select docs.jsonl --vectors vectors.npy -k 1000
      streamcore embed docs.jsonl --model fast --id-column id -o vectors.parquet
    """
    if scheduler:
        from streamcore.pipelines.cli.runtimes.dask_job import embed_on_cluster

        embed_on_cluster(scheduler, **given)
    else:
        from streamcore.pipelines.cli.embedding import run_embed

        run_embed(**given)


@click.command(cls=GroupedHelp)
@click.argument("paths", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "--picks",
    metavar="FILE",
    required=True,
    help="The subset: its records, their ids one a line, or a --json result.",
)
@flags(*SCORING, "vectors", "test", "test_vectors", "certify")
@click.option("--report", metavar="FILE.html", help="Write a page that draws the accuracy against k.")
@click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
@flags("quiet")
def evaluate(**given: Any) -> None:
    """Score a subset of the records, beside random subsets of its size.

    The subset may come from any tool. Ids are record numbers from 0, or the values of --id-column.

    \b
    Examples:
      streamcore evaluate vectors.npy --picks ids.txt --certify
      streamcore evaluate docs.jsonl --picks result.json --embed --label-column topic --test test.jsonl
    """
    from streamcore.pipelines.cli.scoring import run_evaluate

    run_evaluate(**given)


@click.command(cls=GroupedHelp)
@click.argument("paths", metavar="LOG...", nargs=-1, required=True)
@click.option(
    "--unlike",
    metavar="LOG",
    multiple=True,
    help="Show what is new, gone, or much more or less frequent than in this log. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the patterns as JSON, from the commonest.")
@click.option(
    "--assign",
    metavar="FILE",
    help="Write each record's id and its pattern's place in the JSON, as .csv, .jsonl or .parquet.",
)
@click.option(
    "--report", metavar="FILE.html", help="Write a page that shows the patterns. It needs the extra `report`."
)
@click.option(
    "--multiline/--no-multiline",
    default=True,
    help="Whether a stack trace stays with its first line. By default it does.",
)
@click.option(
    "--param",
    "params",
    metavar="mask=REGEX",
    multiple=True,
    help="Make a variable of every field that this expression touches.",
)
@click.option(
    "--column", metavar="NAME", multiple=True, help="In a table, the column of the message. Repeatable."
)
@click.option(
    "--format",
    metavar="NAME",
    help="The format of the files. By default they are logs, unless they are named as tables.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Count on the Dask cluster with this scheduler.")
@flags("id_column", "encoding", "on_error", "memory", "workers", "quiet")
def patterns(**given: Any) -> None:
    """List the kinds of event in a log, with their counts. Errors come first.

    Each pattern is shown with <*> for the parts that vary, and with its first and last record. LOG is a file,
    a folder, a URL, or - for standard input. It may be plain text, JSON lines or logfmt.

    \b
    Examples:
      streamcore patterns app.log
      streamcore patterns today.log --unlike yesterday.log
      kubectl logs deploy/shop | streamcore patterns - --report shop.html
    """
    from streamcore.pipelines.cli.logs import run_patterns

    run_patterns(**given)


@click.command(cls=GroupedHelp)
@click.argument("states", metavar="STATE...", nargs=-1, required=True)
@flags("k", "until", "finish", "seed", "memory", "workers", *OUTPUT)
def merge(states: tuple[str, ...], **given: Any) -> None:
    """Combine runs that were saved with --save into one answer.

    Record numbers run on across the states in the order given. Options default to the first state's.

    \b
    Examples:
      streamcore select monday.jsonl -k 100 --save monday.state
      streamcore merge monday.state tuesday.state -o subset.jsonl
    """
    from streamcore.pipelines.cli.saved import run_merge

    run_merge(states, given)


@click.command(cls=GroupedHelp)
@click.argument("state")
@click.option("--json", "as_json", is_flag=True, help="Print the description as JSON.")
def inspect(state: str, as_json: bool) -> None:
    """Describe a file that --save or --checkpoint wrote.

    \b
    Examples:
      streamcore inspect monday.state
    """
    from streamcore.pipelines.cli.saved import run_inspect

    run_inspect(state, as_json)
