"""Standard error: lines that are safe to show, and a progress bar if someone is watching."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from streamcore.connectors.text.escaping import printable
from streamcore.errors import phrase, spell_options
from streamcore.pipelines.cli.flags import as_flag

if TYPE_CHECKING:
    from streamcore.connectors.source import Source
    from streamcore.items.batch import Batch

Advance = Callable[[str, int, int | None], None]


def say(line: str) -> None:
    with suppress(OSError):  # Nobody is listening.
        print(printable(spell_options(line, as_flag)), file=sys.stderr, flush=True)


def announce_compiling(quiet: bool) -> None:
    """Have the waits of this command announced: for the compiler, for a download and for a slow model."""
    from streamcore.compute.kernels import on_compile, on_unsaved
    from streamcore.pipelines.waiting import listener

    listener.set(lambda notice: None if quiet else say(phrase("notice: {}", notice)))

    def once() -> None:
        on_compile.clear()
        say("compiling for this machine. Each kind of job does that only the first time.")

    def warn_once() -> None:
        on_unsaved.clear()
        say(
            "notice: the compiled code cannot be saved, so every run will compile it again. "
            "Set NUMBA_CACHE_DIR to a folder that you may write in, and that has room."
        )

    if quiet:
        os.environ.setdefault("HF_HUB_DISABLE_PROGRESS_BARS", "1")  # A model's download is progress too.
    else:
        on_compile.append(once)
        on_unsaved.append(warn_once)


def shown(source: "Source", advance: Advance, doing: str) -> Iterator["Batch"]:
    """The source's batches, with the progress shown."""
    for batch in source.batches():
        advance(f"{doing} {source.records:,} records", source.bytes_read, source.bytes_total)
        yield batch


@contextmanager
def progress(quiet: bool) -> Iterator[Advance]:
    """Gives a function that takes what is being done, how much of it is done, and the total if known."""
    if quiet or not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("reading", total=None)
        yield lambda doing, done, total: bar.update(task, description=doing, completed=done, total=total)
