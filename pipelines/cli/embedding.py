"""`streamcore embed`: the vectors of a text, kept in a file."""

import os
from collections.abc import Sequence
from typing import Any

from streamcore.connectors.files import remote
from streamcore.connectors.output.vectors import WRITERS, rows_of
from streamcore.connectors.output.writers import atomic, refuse_overwriting
from streamcore.errors import InputError, phrase
from streamcore.pipelines.cli.terminal import announce_compiling, progress, say, shown
from streamcore.pipelines.job import Job


def run_embed(paths: Sequence[str], output: str, quiet: bool, **given: Any) -> None:
    write = WRITERS.get(os.path.splitext(output)[1].lower())
    if write is None:
        raise InputError(
            "vectors can be written only as .npy or .parquet",
            "End the file's name in one of those.",
            where=remote.shown(output),
        )
    refuse_overwriting([output], paths)
    announce_compiling(quiet)
    job = Job.of(k=1, embed=True, **given)
    source = job.open(paths)
    with progress(quiet) as advance, atomic(output) as file:
        matrices = rows_of(shown(source, advance, "embedding"), lambda: source.records)
        rows, width = write(file, matrices, str(job.options.model))
    if not quiet:
        for notice in source.notices:
            say(phrase("notice: {}", notice))
        if source.skipped:
            say(f"notice: skipped {source.skipped:,}. Their rows hold NaN, so row numbers still match.")
        written = f"wrote {rows:,} vectors of {width} numbers to {remote.shown(output)}"
        say(f"{written}: {source.layout.description}")
        say(f"model: {job.options.model}")
