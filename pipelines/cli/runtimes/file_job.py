"""What the commands that give files to many workers do before and after the job."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamcore.options import TABLE, Options
from streamcore.pipelines.cli.flags import keywords
from streamcore.pipelines.cli.output import Outcome, Output
from streamcore.pipelines.drivers.flow.files import FileJob, JobOutput
from streamcore.pipelines.preparing import options_from


def shuffled_options(given: dict[str, Any]) -> Options:
    chosen = {name: value for name, value in given.items() if name in TABLE}
    return options_from(**keywords(chosen) | {"shuffle": True})


def job_for(job: FileJob, paths: Sequence[str], given: dict[str, Any], output: Output) -> FileJob:
    job = replace(
        job, keeps_baseline=output.wants_baseline, certifying=given["certify"], saving=bool(output.save)
    )
    return job.prepared(paths, given["initial"])


def deliver(found: JobOutput, output: Output) -> None:
    output.deliver(
        Outcome(found.answer, found.layout, found.records, found.skipped, found.notices), found.core_set
    )
