"""`streamcore evaluate`: what a subset is worth, beside random ones."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from streamcore.connectors.text.escaping import printable
from streamcore.errors import InputError, phrase
from streamcore.pipelines.cli.flags import keywords
from streamcore.pipelines.cli.output import write_out
from streamcore.pipelines.cli.picks_file import read_picks
from streamcore.pipelines.cli.summary import loss_certificate, objective_text, value_certificate
from streamcore.pipelines.cli.terminal import announce_compiling, progress, say, shown
from streamcore.pipelines.drivers.local.evaluating import TestSet, distinct_ids, evaluate_files
from streamcore.pipelines.drivers.local.passes.calls import report_path
from streamcore.pipelines.job import Job
from streamcore.results.evaluation import RANDOM_SUBSETS, Evaluation

_IDS = "Give it the picked records, their ids one a line, or the output of select --json."


def run_evaluate(
    paths: Sequence[str], picks: str, as_json: bool, quiet: bool, certify: bool, **given: Any
) -> None:
    announce_compiling(quiet)
    if picks == "-" and "-" in paths:
        raise InputError("standard input can be read only once", "Pass - only once.")
    try:
        result = read_picks(picks, given.get("id_column"))
        ids, notices = distinct_ids(result["ids"]) if result else ([], [])
    except InputError as error:
        raise InputError(error.problem, _IDS, where=picks) from error
    test = TestSet(given.pop("test"), given.pop("test_vectors"))
    report = report_path(given.pop("report"), [*paths, picks, given["vectors"], *test])
    job = Job.for_files(paths, **keywords(given), k=len(ids) or 1)
    with progress(quiet) as advance:
        read = partial(shown, advance=advance, doing="reading")
        found, layout = evaluate_files(
            paths, ids or picks, job, test, report, read, certify=certify, progress=advance
        )
    if (
        result
        and "objective" in result
        and (result["objective"], result.get("model")) != (found.objective, found.model)
    ):
        notices.append("the picks were chosen with one objective or model, and are scored here with another.")
    text = json.dumps(found.to_dict()) if as_json else "\n".join(map(printable, _table(found)))
    if write_out(lambda stream: stream.write(f"{text}\n".encode())) and not quiet:
        for notice in (*notices, *found.notices):
            say(phrase("notice: {}", notice))
        say(f"scored {found.k:,} of {found.items:,} items: {layout.description}")


def _table(found: Evaluation) -> Iterator[str]:
    yield objective_text(found.objective) + " (estimated on a sample)" * found.estimated
    yield f"{'':10}{'picks':>14}{f'random (mean of {RANDOM_SUBSETS})':>22}"
    for name, spelling in (("value", ",.7g"), ("loss", ",.7g"), ("radius", ",.7g"), ("classes", ".1%")):
        if (ours := getattr(found, name)) is not None:
            yield f"{name:10}{ours:>14{spelling}}{getattr(found.random, name):>22{spelling}}"
    if found.accuracy is not None:
        spread = f"{found.random.accuracy:.1%} ± {100 * (found.random.accuracy_spread or 0):.1f}"
        yield f"{'accuracy':10}{found.accuracy:>14.1%}{spread:>22}"
        yield (
            f"trained on all {found.trained:,} records, the same linear model gets "
            f"{found.accuracy_of_all:.1%}. It was tested on {found.tested:,} others."
        )
    if found.loss is not None and found.loss_bound is not None:
        yield loss_certificate(found.loss, found.loss_bound, found.k)
    if found.upper_bound is not None:
        yield value_certificate(found.value, found.upper_bound)
