"""`streamcore.select` on a path: the files are read as the command reads them."""

from dataclasses import replace

from streamcore.connectors.files.pipes import save_pipes
from streamcore.connectors.formats import format_named
from streamcore.connectors.formats.tabular import TableFormat
from streamcore.connectors.python.objects import records_of
from streamcore.errors import InputError, phrase
from streamcore.pipelines.drivers.local.assigning import able_to_assign, choices_of
from streamcore.pipelines.drivers.local.certifying import certify_files
from streamcore.pipelines.drivers.local.cleaning import open_cleaned, say_nothing
from streamcore.pipelines.drivers.local.passes.calls import Call
from streamcore.pipelines.drivers.local.passes.preparing import Preparation
from streamcore.pipelines.job import Job
from streamcore.results.assignment import is_assignable
from streamcore.results.result import Result


def select_files(paths: list[str], job: Job, call: Call) -> Result:
    files = save_pipes(paths, say_nothing) if job.options.cleans_first else paths
    job, source, _ = open_cleaned(job, files, say_nothing)
    if call.certify and not source.rereadable:
        raise InputError(
            phrase("{certify} reads the data twice, which a pipe does not allow"), "Pass a file."
        )
    job = job.with_count(source).with_reference_files(source)
    preparation = Preparation(job, source.batches(), source.batches if source.rereadable else None)
    answer, with_means = call.select(preparation, source.layout.names, choices_of(source.layout))
    plan = answer.plan
    notices, skipped = source.notices, source.skipped if source.skipper.skips else None
    result = certify_files(answer, preparation.batches()) if call.certify else answer.result
    format, picks = format_named(source.layout.format), answer.picks
    if issubclass(format, TableFormat):
        batches_of_records = format.rows(picks, source.layout)
    else:
        batches_of_records = (records_of(b if format.text else replace(b, records=None)) for b in picks)
    records = [record for batch in batches_of_records for record in batch]
    result = replace(result, records=records, notices=[*notices, *result.notices], skipped=skipped)
    call.write_report(answer, result, source.layout)
    choices = with_means(choices_of(source.layout))
    bare = [batch.bare() for batch in picks] if is_assignable(plan) else []
    return able_to_assign(result, bare, plan, job, choices)
