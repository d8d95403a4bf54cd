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
        sum_up_embedding(written, output, job)


def sum_up_embedding(written: Written, output: str, job: Job) -> None:
    for notice in written.notices:
        say(phrase("notice: {}", notice))
    if written.skipped and written.rows < written.records:
        say(f"notice: skipped {written.skipped:,}. The file has no row for them.")
    elif written.skipped:
        say(f"notice: skipped {written.skipped:,}. Their rows hold NaN, so row numbers still match.")
    vectors = f"{written.rows:,} vectors of {written.width} numbers"
    say(f"wrote {vectors} to {remote.shown(output)}: {written.description}")
    if written.reused:
        texts = "1 text" if written.made == 1 else f"{written.made:,} texts"
        say(f"embedded {texts}, and reused the vectors of {written.reused:,}")
    say(f"model: {job.options.model}")
