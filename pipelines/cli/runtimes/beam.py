"""`streamcore beam`: the same selection as a Beam job."""

from typing import Any

import click

from streamcore.pipelines.capabilities import BEAM
from streamcore.pipelines.cli.flags import OUTPUT, SELECTION, GroupedHelp, flags, refusing


class _WithBeamOptions(GroupedHelp):
    """click would take what follows `--` for more inputs."""

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        cut = arguments.index("--") if "--" in arguments else len(arguments)
        context.meta["beam"] = arguments[cut + 1 :]
        return super().parse_args(context, arguments[:cut])


@refusing(BEAM)
@click.command(cls=_WithBeamOptions)
@click.argument("inputs", metavar="INPUT... [-- BEAM OPTIONS]", nargs=-1, required=True)
@flags(*SELECTION, *OUTPUT, "vectors", "assign", "certify", "dropped", "rest")
def beam(inputs: tuple[str, ...], **given: Any) -> None:
    """Pick the best K records of files, as an Apache Beam job.

    The picks are those of `select --shuffle`. INPUT is a file, a folder or a pattern, on this machine or on
    one of Beam's file systems, such as gs:// and s3://. Options after -- go to Beam. With no --runner, the
    job runs here. With --clean and no -k, it writes all the kept records, as `streamcore clean` does.
    With only a model and no -k, it writes the vectors to -o, as `streamcore embed` does.

    \b
    Examples:
      streamcore beam 'shards/*.jsonl' -k 1000 -o subset.jsonl
      streamcore beam docs.jsonl -k 1000 -- --runner=PrismRunner
    """
    from streamcore.connectors.extras import require_extra

    require_extra("beam", "apache_beam")
    from streamcore.pipelines.cli.runtimes.beam_job import run_beam

    run_beam(inputs, given, click.get_current_context().meta["beam"])
