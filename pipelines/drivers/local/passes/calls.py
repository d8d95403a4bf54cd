"""What `streamcore.select` does alike for files and for Python's data: its passes, and its report."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from streamcore.connectors.extras import require_extra
from streamcore.connectors.formats.layout import Layout
from streamcore.connectors.output.examples import RecordSample
from streamcore.connectors.output.writers import refuse_overwriting
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.pipelines.drivers.local.assigning import Choices, ColumnMeans
from streamcore.pipelines.drivers.local.passes.preparing import Preparation
from streamcore.pipelines.drivers.local.replay import replay
from streamcore.planning.head import peek
from streamcore.results.answer import Answer
from streamcore.results.certificate import require_certifiable
from streamcore.results.result import Result


def report_path(report: Any, inputs: Iterable[Any]) -> str | None:
    """Refuse now a report that could not be written after all the work. Some `inputs` may be paths."""
    if report is None:
        return None
    if not isinstance(report, str | os.PathLike):
        raise InputError(phrase("{report} takes the path of the page to write"), 'Pass "report.html".')
    read = [os.fsdecode(each) for each in inputs if isinstance(each, str | os.PathLike)]
    refuse_overwriting([os.fsdecode(report)], read)
    require_extra("report", "matplotlib", "jinja2")
    return os.fsdecode(report)


@dataclass
class Call:
    """One call's run, whatever reads its items."""

    certify: bool
    report: str | None
    _sample: RecordSample | None = None

    def select(
        self,
        preparation: Preparation,
        names: Sequence[Sequence[str]],
        choices: Choices,
        in_memory: bool = False,
    ) -> tuple[Answer, Callable[[Choices], Choices]]:
        """The answer, and a function that adds the columns' means to the reader's final choices."""
        job = preparation.job
        head, batches = peek(preparation.for_selecting(), job.options)
        assert head is not None
        plan = job.plan(head, names, keeps_baseline=bool(self.report))
        if self.certify:
            require_certifiable(plan)
        if self.report:
            self._sample = RecordSample.if_text(plan, head, bool(job.vectors))
        del head
        means = ColumnMeans(plan, choices)
        watched: Iterable[Batch] = means.watched(self._sample.watched(batches) if self._sample else batches)
        return preparation.explain(replay(watched, plan, in_memory=in_memory).answer()), means.added_to

    def write_report(self, answer: Answer, result: Result, layout: Layout | None) -> None:
        if self.report:
            from streamcore.connectors.output.report import write_report

            write_report(self.report, replace(answer, result=result), layout, self._sample)
