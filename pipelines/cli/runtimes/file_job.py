"""What the commands that give files to many workers do before and after the job."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from streamcore.options import TABLE
from streamcore.pipelines.cli.flags import keywords
from streamcore.pipelines.cli.output import Outcome, Output
from streamcore.pipelines.drivers.flow.files import FileJob
from streamcore.pipelines.drivers.flow.inputs import ClusterInputs
from streamcore.pipelines.job import Job


def shuffled_job(given: dict[str, Any]) -> Job:
    chosen = {name: value for name, value in given.items() if name in TABLE}
    return Job.for_files((), initial=given["initial"], **keywords(chosen) | {"shuffle": True})


def job_for(job: FileJob, inputs: ClusterInputs, given: dict[str, Any], output: Output) -> FileJob:
    job = replace(
        job, keeps_baseline=output.wants_baseline, certifying=given["certify"], saving=bool(output.save)
    )
    return job.with_references(inputs.files)


def deliver(job: FileJob, inputs: ClusterInputs, fetch: Callable[[int], bytes], output: Output) -> None:
    """`fetch` gives what the job left at a number."""
    found = job.output(inputs.files, fetch)
    notices = [*inputs.notices, *found.notices]
    output.deliver(Outcome(found.answer, found.layout, found.records, found.skipped, notices), found.core_set)
