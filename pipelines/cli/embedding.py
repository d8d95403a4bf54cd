"""`streamcore embed`: the vectors of a text, kept in a file."""

from collections.abc import Sequence
from typing import Any

from streamcore.connectors.files import remote
from streamcore.errors import phrase
from streamcore.pipelines.cli.terminal import announce_compiling, progress, say, shown
from streamcore.pipelines.embedding import Written, embed_to_file
from streamcore.pipelines.job import Job


def run_embed(paths: Sequence[str], output: str, quiet: bool, **given: Any) -> None:
    announce_compiling(quiet)
    job = Job.of(k=1, embed=True, **given)
    job.stages.load()  # Now, before the progress bar would hide that of a download.
    with progress(quiet) as advance:
        written = embed_to_file(paths, output, job, lambda source: shown(source, advance, "embedding"))
    if not quiet:
        _summarise(written, output)
        say(f"model: {job.options.model}")


def _summarise(written: Written, output: str) -> None:
    source = written.source
    for notice in (*written.notices, *source.notices):
        say(phrase("notice: {}", notice))
    if source.skipped and written.rows < source.records:
        say(f"notice: skipped {source.skipped:,}. The file has no row for them.")
    elif source.skipped:
        say(f"notice: skipped {source.skipped:,}. Their rows hold NaN, so row numbers still match.")
    vectors = f"{written.rows:,} vectors of {written.width} numbers"
    say(f"wrote {vectors} to {remote.shown(output)}: {source.layout.description}")
    if written.reused:
        new = source.counts["texts"] - written.reused
        texts = "1 text" if new == 1 else f"{new:,} texts"
        say(f"embedded {texts}, and reused the vectors of {written.reused:,}")
