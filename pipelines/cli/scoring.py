"""`streamcore evaluate`: what a subset is worth, beside random ones."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from streamcore.errors import InputError, phrase
from streamcore.pipelines.cli.flags import keywords
from streamcore.pipelines.cli.output import write_out
from streamcore.pipelines.cli.summary import objective_text
from streamcore.pipelines.cli.terminal import announce_compiling, printable, progress, say, shown
from streamcore.pipelines.local.evaluating import distinct_ids, evaluate_files
from streamcore.pipelines.preparing import options_from
from streamcore.results.evaluation import RANDOM_SUBSETS, Evaluation

_IDS = "Give it one id per line, or the output of select --json."


def run_evaluate(paths: Sequence[str], picks: str, as_json: bool, quiet: bool, **given: Any) -> None:
    announce_compiling(quiet)
    if picks == "-" and "-" in paths:
        raise InputError("standard input can be read only once", "Pass - only once.")
    try:
        ids, result = _read_picks(picks)
        ids, notices = distinct_ids(ids)
    except InputError as error:
        raise InputError(error.problem, _IDS, where=picks) from error
    vectors, label_column = given.pop("vectors"), given.pop("label_column")
    options = options_from(**keywords(given), k=len(ids))
    with progress(quiet) as advance:
        read = partial(shown, advance=advance, doing="reading")
        found, layout = evaluate_files(paths, ids, options, label_column, vectors, read)
    if result and (result.get("objective"), result.get("model")) != (found.objective, found.model):
        notices.append("the picks were chosen with one objective or model, and are scored here with another.")
    text = json.dumps(found.to_dict()) if as_json else "\n".join(map(printable, _table(found)))
    if write_out(lambda stream: stream.write(f"{text}\n".encode())) and not quiet:
        for notice in (*notices, *found.notices):
            say(phrase("notice: {}", notice))
        say(f"scored {found.k:,} of {found.items:,} items: {layout.description}")


def _read_picks(path: str) -> tuple[Any, dict[str, Any]]:
    """The ids, and the whole result if the file holds one."""
    try:
        content = open(0, "rb", closefd=False).read() if path == "-" else Path(path).read_bytes()  # noqa: SIM115
    except OSError as error:
        raise InputError(str(error.strerror)) from error
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        if not text.lstrip().startswith(("{", "[")):
            return [line.strip() for line in text.splitlines() if line.strip()], {}
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError("this is neither a list of ids nor a result") from error
    return (found.get("ids"), found) if isinstance(found, dict) else (found, {})


def _table(found: Evaluation) -> Iterator[str]:
    yield objective_text(found.objective) + " (estimated on a sample)" * found.estimated
    yield f"{'':10}{'picks':>14}{f'random (mean of {RANDOM_SUBSETS})':>22}"
    for name, spelling in (("value", ",.7g"), ("loss", ",.7g"), ("radius", ",.7g"), ("classes", ".1%")):
        if (ours := getattr(found, name)) is not None:
            yield f"{name:10}{ours:>14{spelling}}{getattr(found.random, name):>22{spelling}}"
