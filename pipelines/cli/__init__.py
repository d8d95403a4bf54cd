"""The command line. Commands import the engine only when they run, so that `--help` is quick."""

import os
import sys
from contextvars import copy_context
from typing import NoReturn

import click

from streamcore.errors import InputError, phrase
from streamcore.pipelines.cli.files import clean, embed, evaluate, inspect, merge, patterns, select
from streamcore.pipelines.cli.interrupts import INTERRUPTED, ctrl_c
from streamcore.pipelines.cli.runtimes.beam import beam
from streamcore.pipelines.cli.runtimes.kafka import kafka
from streamcore.pipelines.cli.terminal import say


@click.group(
    commands=[select, clean, embed, evaluate, patterns, merge, inspect, beam, kafka],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="streamcore-select", prog_name="streamcore")
@click.pass_context
def streamcore(context: click.Context) -> None:
    """Pick the best k items from a stream too large to hold, in one pass.

    \b
    Examples:
      streamcore select big.jsonl -k 1000 > subset.jsonl
      streamcore select --help
    """
    if context.invoked_subcommand in ("beam", "kafka"):
        context.with_resource(ctrl_c.wind_down("ending the job"))


def main() -> NoReturn:
    ctrl_c.listen()
    try:
        status = run(sys.argv[1:])
    except (Exception, KeyboardInterrupt):
        # Compiled code may turn a KeyboardInterrupt into an error of another kind.
        if not ctrl_c.pressed:
            raise
        status = _fail(INTERRUPTED, 1)
    ctrl_c.finish()
    sys.exit(status)


def run(arguments: list[str]) -> int:
    """The exit status. Whatever goes wrong for a reason that we can name is told in one line."""
    try:
        # What a command sets in its context ends with it.
        status = copy_context().run(streamcore.main, arguments, prog_name="streamcore", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        return _fail(
            f"{error.format_message()} See {error.ctx.command_path if error.ctx else 'streamcore'} --help.", 2
        )
    except InputError as error:
        return _fail(error.message, 2)
    except click.ClickException as error:
        return _fail(error.format_message(), error.exit_code)
    except click.Abort:
        return _fail(INTERRUPTED, 1)
    except MemoryError:
        return _fail("out of memory. Pass a smaller --memory or -k.", 1)
    except OSError as error:
        where = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes) else ""
        return _fail(f"{where}{error.strerror or error}.", 1)
    return status if isinstance(status, int) else 0


def _fail(message: str, status: int) -> int:
    say(phrase("error: {}", message))
    ctrl_c.finish()
    return status
