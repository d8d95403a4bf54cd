"""`certify` on many workers. Each examines its own items, and one step puts their findings together.

A bound on the loss compares every item with every other, so for that the findings are the items themselves.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from streamcore.connectors.storage.shelf import Shelf
from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack
from streamcore.options import Options
from streamcore.pipelines.drivers.flow.operations import Address, Addressed, Collection, Flow, Lookup
from streamcore.pipelines.drivers.flow.passes.known_answer import KnownAnswer
from streamcore.pipelines.drivers.flow.values import CERTIFIED
from streamcore.pipelines.drivers.local.certifying import certify_files
from streamcore.results.answer import Answer
from streamcore.results.certificate import ValueBound, measure_on
from streamcore.results.loss_bound.proof import has_loss_bound, why_unaffordable
from streamcore.results.measures import Measures
from streamcore.results.radius import radius_on, with_measured_radius
from streamcore.results.result import Result


class _Examiner(Protocol):
    """One kind of certificate."""

    def examine(self, batch: Batch) -> Any:
        """A finding, which can be packed."""

    def conclude(self, findings: Iterable[Any]) -> Result:
        """The findings come in any order."""


class CertifySteps:
    """They leave the certified result at `CERTIFIED`."""

    def __init__(self, options: Options) -> None:
        self._answer = KnownAnswer(options)
        self._examiner: _Examiner | None = None

    def run(self, flow: Flow, batches: Collection, shared: Collection) -> list[Collection]:
        findings = flow.flat_map("Examine", batches, self._examine, shared)
        return [flow.gather("Certify", findings, self._certify, shared)]

    def _examine(self, _: Address, batch: Batch, shared: Lookup) -> Iterator[Addressed]:
        yield (b"", CERTIFIED), pack(self._examiner_for(shared).examine(batch))

    def _certify(self, address: Address, findings: Iterable[bytes], shared: Lookup) -> Iterator[Addressed]:
        result = self._examiner_for(shared).conclude(map(unpack, findings))
        yield address, pack(vars(replace(result, certified=True)))

    def _examiner_for(self, shared: Lookup) -> _Examiner:
        if self._examiner is None:
            self._examiner = _choose_examiner(self._answer(shared))
        return self._examiner


def _choose_examiner(answer: Answer) -> _Examiner:
    plan = answer.plan
    if plan.by_radius:
        return _Radius(answer)
    if not plan.sampled:
        return _Gains(answer)
    if has_loss_bound(plan) and not why_unaffordable(plan, answer.result.items):
        return _AllPairs(answer)
    return _Loss(answer)


class _Gains:
    """The largest gains that any items would add to the picks, which bound the value."""

    def __init__(self, answer: Answer) -> None:
        self._result = answer.result
        picks = answer.picks.head(len(answer.picks))
        self._bound = ValueBound(picks, answer.result.gains, answer.pool, answer.plan)

    def examine(self, batch: Batch) -> Any:
        # Most objectives have few different gains.
        return [np.unique(gains, return_counts=True) for gains in self._bound.scan([batch])]

    def conclude(self, findings: Iterable[Any]) -> Result:
        scans = ([np.repeat(gains, counts) for gains, counts in finding] for finding in findings)
        return replace(self._result, upper_bound=self._bound.conclude(scans))


class _Radius:
    """The greatest distance from an item to its nearest pick."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self._picks = answer.picks.head(len(answer.picks))

    def examine(self, batch: Batch) -> Any:
        return radius_on([batch], self._picks, self._answer.plan) if self._answer.result.estimated else 0.0

    def conclude(self, findings: Iterable[Any]) -> Result:
        result = self._answer.result
        return with_measured_radius(result, self._answer.plan, max(findings)) if result.estimated else result


class _Loss:
    """The picks' loss on every item, where it can have no bound."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self._picks = answer.picks.head(len(answer.picks))
        self._is_needed = answer.result.estimated and len(self._picks) > 0

    def examine(self, batch: Batch) -> Any:
        if not self._is_needed:
            return None
        measures, items = measure_on([batch], self._picks, self._answer.plan, self._answer.evaluation.extents)
        weight = items if batch.weight is None else float(batch.weight.sum())
        return [int(batch.keys[0]), weight, vars(measures)]

    def conclude(self, findings: Iterable[Any]) -> Result:
        result = self._answer.result
        plan = self._answer.plan
        if has_loss_bound(plan) and (notice := why_unaffordable(plan, result.items)):
            result = replace(result, notices=[*result.notices, notice])
        if not self._is_needed:
            return result
        mean = None
        weight_so_far = 0.0
        # A fixed order gives the same rounding in every run.
        for _, weight, fields in sorted(findings, key=lambda finding: finding[0]):
            weight_so_far += weight
            measures = Measures(**fields)
            mean = mean.blend(measures, weight / weight_so_far) if mean and weight_so_far else measures
        assert mean is not None
        return replace(result, **mean.for_result(plan, result.items), estimated=False)


class _AllPairs:
    """The bound on the loss. One worker works it out, with the items on its disk."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer

    def examine(self, batch: Batch) -> Any:
        return replace(batch, ids=None, records=None)

    def conclude(self, findings: Iterable[Any]) -> Result:
        with closing(Shelf(0)) as shelf:
            readers = {int(batch.keys[0]): shelf.keep(batch) for batch in findings}
            return certify_files(self._answer, (readers[key]() for key in sorted(readers)))
