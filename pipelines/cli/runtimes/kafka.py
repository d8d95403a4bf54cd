"""The commands that run on Kafka."""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import click

from streamcore.pipelines.capabilities import KAFKA
from streamcore.pipelines.cli.flags import INPUT, OUTPUT, SELECTION, GroupedHelp, flags, refusing
from streamcore.roles import VALUE_ROLES

_job = click.option("--job", metavar="NAME", help="The job's name, if several jobs read one topic.")
_registry = click.option("--schema-registry", metavar="URL", help="Where the schemas of Avro messages are.")


def _connection(command: Callable[..., Any]) -> Callable[..., Any]:
    options = (
        click.option(
            "--broker", metavar="HOST:PORT", required=True, help="A broker, or several separated by commas."
        ),
        click.option("--topic", metavar="NAME", required=True, help="The topic that holds the stream."),
        click.option("--client-config", metavar="FILE", help="Kafka client properties, for TLS and SASL."),
    )
    for option in reversed(options):
        command = option(command)
    return command


def _commands() -> ModuleType:
    from streamcore.connectors.extras import require_extra

    if not sys.modules.get("faust"):  # Once imported, it is a stand-in that cannot be looked for.
        require_extra("faust", "faust", "aiokafka")
    from streamcore.pipelines.cli.runtimes import kafka_job

    return kafka_job


@click.group()
def kafka() -> None:
    """Pick the best K items of a Kafka topic, with workers that may come and go.

    \b
    Examples:
      streamcore kafka produce baskets.txt --broker localhost:9092 --topic baskets
      streamcore kafka work -k 100 --broker localhost:9092 --topic baskets &
      streamcore kafka collect --broker localhost:9092 --topic baskets
    """


@kafka.command(cls=GroupedHelp)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@_connection
@click.option(
    "--partitions", type=click.IntRange(1, 2**16), metavar="P", help="Partitions of a new topic. [default: 4]"
)
@click.option("--keep-open", is_flag=True, help="Do not close the stream, so that more can be added.")
@flags(*INPUT, "objective", "params", "mix", *(role.option for role in VALUE_ROLES))
@flags("shuffle", "seed", "memory", "workers", "quiet")
def produce(**given: Any) -> None:
    """Replay files into a topic, and close the stream.

    Workers take the columns that are named here unless they name others, which is slower.

    \b
    Examples:
      streamcore kafka produce docs.jsonl --broker localhost:9092 --topic docs
    """
    _commands().run_produce(**given)


@refusing(KAFKA)
@kafka.command(cls=GroupedHelp)
@_connection
@_job
@_registry
@click.option("--window", metavar="TIME", help="Answer for each period of this length, such as 1h or 15m.")
@click.option(
    "--time-field",
    metavar="NAME",
    help="The column of an item's time. By default the message's own time is used.",
)
@click.option(
    "--grace",
    metavar="TIME",
    help="How long a window waits for late items. By default it is 1m, or one window if that is shorter.",
)
@click.option(
    "--metrics-port", metavar="[HOST:]PORT", help="Serve Prometheus metrics, by default on loopback."
)
@flags(*SELECTION, "quiet")
def work(**given: Any) -> None:
    """Read the topic and keep its best items, until stopped.

    Start as many as the topic has partitions, all with the same options. In a topic that produce did not
    write, a message is one item, and --format is json, avro, text, log, sets or msgpack.

    \b
    Examples:
      streamcore kafka work -k 100 --broker localhost:9092 --topic docs
      streamcore kafka work -k 20 --format log --window 1h --broker localhost:9092 --topic logs
    """
    _commands().run_work(**given)


@kafka.command(cls=GroupedHelp)
@_connection
@click.option("--job", metavar="NAME", help="Close it only for this job, and not for all.")
@flags("quiet")
def close(**given: Any) -> None:
    """End the stream at the topic's present offsets.

    \b
    Examples:
      streamcore kafka close --broker localhost:9092 --topic docs
    """
    _commands().run_close(**given)


@kafka.command(cls=GroupedHelp)
@_connection
@_job
@_registry
@click.option("--so-far", is_flag=True, help="Answer now, for the messages that the topic has at present.")
@flags("on_error", *OUTPUT)
def collect(**given: Any) -> None:
    """Wait until the stream is closed and the workers are done, and print the picks.

    For a job with windows, it prints each window's picks as they are published, until the close.

    \b
    Examples:
      streamcore kafka collect --broker localhost:9092 --topic docs -o subset.jsonl
      streamcore kafka collect --broker localhost:9092 --topic docs --so-far --json
    """
    _commands().run_collect(**given)
