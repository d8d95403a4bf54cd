"""The passes that come before a selection, for the options that depend on the whole input.

Each turns its option into ones that every engine knows. Labels become initial items and weights. Shares of
groups, and floors, become a quota for each group. `score_weight="auto"` becomes a number.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamcore.connectors.extras import require_extra
from streamcore.connectors.storage.spill import Spill
from streamcore.engines.holding import SpillBuffer
from streamcore.errors import InputError, mention, phrase
from streamcore.items.batch import Batch
from streamcore.labels.classifier import MOST_CLASSES, Classifier
from streamcore.labels.gathering import LabelledItems
from streamcore.labels.rounds import unlabelled, weigh_by_uncertainty
from streamcore.options import Options
from streamcore.pipelines.drivers.local.passes.census import GroupCensus
from streamcore.pipelines.drivers.local.replay import replay
from streamcore.pipelines.job import Job
from streamcore.planning.head import peek
from streamcore.planning.quotas import Quotas, in_proportion, meeting_floors
from streamcore.planning.resolving import share_of
from streamcore.results.answer import Answer

Read = Callable[[], Iterable[Batch]]

_SPOOL_ROOM = 2**23


def option_needing_passes(options: Options) -> str | None:
    """The first option, as a message names it, for which the input is read more than once."""
    asked = {
        mention("label_column"): options.label_column,
        mention("min_per_group"): options.min_per_group,
        phrase("a share as {per_group}"): options.group_percent,
        mention("score_weight", "auto"): options.auto_score_weight,
    }
    return next((option for option, value in asked.items() if value), None)


class Preparation:
    """The `job` and the items for the selection itself. Where no option needs a pass, it changes neither."""

    def __init__(self, job: Job, batches: Iterable[Batch], again: Read | None) -> None:
        """`batches` is the first reading, and `again` gives another. The job has read its references."""
        options = job.options
        self.job = job
        self._counts_first = bool(options.group_percent or options.min_per_group)
        self._census = GroupCensus(exact=self._counts_first)
        if options.group_column is not None:
            batches = self._census.take_names(batches)
        self._first: Iterable[Batch] | None = batches
        self._again = again
        self._views: list[Callable[[Iterable[Batch]], Iterable[Batch]]] = []
        self._notices: list[str] = []
        if not option_needing_passes(options):
            return
        if again is None or job.stages.costly:
            self._first = self._keep_on_disk(batches)
        if options.label_column is not None:
            self._learn_labels()
        if self._counts_first:
            self._count_groups()
        if options.auto_score_weight:
            self._weigh_scores()
        if options.min_per_group:
            self._meet_floors(options.min_per_group)

    def batches(self) -> Iterable[Batch]:
        """The items to pick among. A later call reads them again."""
        batches = self._first
        self._first = None
        if batches is None:
            assert self._again is not None
            batches = self._again()
        for view in self._views:
            batches = view(batches)
        return batches

    def for_selecting(self) -> Iterable[Batch]:
        """The same, for the selection's own pass, in which the groups are counted."""
        if self.job.options.group_column is None or self._counts_first:
            return self.batches()
        return self._census.count(self.batches())

    def explain(self, answer: Answer) -> Answer:
        """With notices of what the passes found, and of the groups that were left out."""
        left_out = self._census.notices(answer.picks, self.job.options.min_per_group)
        notices = [*self._notices, *answer.result.notices, *left_out]
        return replace(answer, result=replace(answer.result, notices=notices))

    def _keep_on_disk(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        kept = SpillBuffer(_SPOOL_ROOM, Spill)
        self._again = kept.batches
        for batch in batches:
            kept.add(batch)
            yield batch

    def _learn_labels(self) -> None:
        job = self.job
        column = job.options.label_column
        head, batches = peek(self.batches(), job.options)
        assert head is not None
        plan = job.plan(head)
        labelled = LabelledItems(plan, head)
        items = 0
        for batch in batches:
            items += len(batch)
            labelled.update(batch)
        self._views.append(unlabelled)
        if not labelled.count:
            self._notices.append(f'no record has a label in "{column}" yet, so this is a plain selection.')
            return
        _require_classes(labelled, items, column)

        done = labelled.items()
        initial = Batch.concat([batch.bare() for batch in (job.initial, done) if batch])
        k = job.options.k if job.options.percent is None else share_of(items, job.options.percent)
        self.job = replace(job, initial=initial).with_options(k=k, percent=None, n=items - labelled.count)
        found = f"{labelled.count:,} of the {items:,} records have a label"
        if len(done) < labelled.count:
            found = phrase("{} (a sample of {:,} is used, to fit {memory})", found, len(done))
        if len(labelled.classes) == 1:
            self._notices.append(phrase("{}, all the same. The picks add most to them.", found))
        elif not plan.sampled or job.options.mix:
            hint = phrase("To learn from the labels too, pick by vectors: {embed:True}, and exemplars.")
            self._notices.append(phrase("{}. The picks add most to them. {}", found, hint))
        else:
            require_extra("labels", "sklearn", needed_by="learning from the labels")
            model = Classifier(done, plan)
            self._views.append(lambda batches: weigh_by_uncertainty(batches, model, job.options.threads))
            rest = "The others are weighed by how unsure a linear model of those labels is."
            self._notices.append(phrase("{}, in {:,} classes. {}", found, len(labelled.classes), rest))

    def _count_groups(self) -> None:
        census = self._census
        deque(census.count(self.batches()), 0)
        options = self.job.options
        if options.group_percent:
            floors = np.minimum(options.min_per_group or 0, census.sizes)
            self._set_quotas(np.maximum(floors, in_proportion(census.sizes, options.group_percent)))

    def _set_quotas(self, most: np.ndarray) -> None:
        """The engines size their work by k and by the largest quota."""
        job = replace(self.job, quotas=Quotas(self._census.groups, most))
        k = job.options.k if job.options.k or job.options.percent else int(most.sum())
        self.job = job.with_options(k=k, per_group=int(most.max()), group_percent=None)

    def _meet_floors(self, floor: int) -> None:
        """A trial without floors tells which groups deserve more than theirs."""
        census = self._census
        options = self.job.options
        floors = np.minimum(floor, census.sizes)
        k = options.k if options.percent is None else share_of(options.n or 0, options.percent)
        if k is None or (self.job.quotas and k >= self.job.quotas.most.sum()):
            return  # Every group gets its whole quota.
        if k < floors.sum():
            problem = phrase(
                "{min_per_group:{}} needs {:,} picks for the {:,} groups, but k is {:,}",
                floor,
                int(floors.sum()),
                len(floors),
                k,
            )
            raise InputError(problem, phrase("Raise {k}, or lower {min_per_group}."))
        picked = census.places_of(_try_out(self.job, self.batches()).picks)
        if (np.bincount(picked, minlength=len(floors)) < floors).any():
            self._set_quotas(meeting_floors(floors, picked, k))

    def _weigh_scores(self) -> None:
        """One standard deviation of the scores is to be worth the last gain of a trial without them."""
        scores = _Spread()
        plain = self.job.with_options(score_column=None, auto_score_weight=False)
        trial = _try_out(plain, scores.taken_from(self.batches()))
        gains = [gain for gain in trial.result.gains if gain > 0]
        weight = 1.0
        if gains and scores.deviation:
            # The first gain of exemplars is a constant, so a single pick goes by its loss.
            gain = gains[-1] if len(gains) > 1 else trial.result.loss or gains[0]
            weight = float(f"{gain / scores.deviation:.2g}")
        self.job = self.job.with_options(score_weight=weight, auto_score_weight=False)
        self._notices.append(
            phrase("a trial without the scores gave {score_weight:{:g}}. Raise it to favour scores.", weight)
        )


class _Spread:
    """The standard deviation of a stream's scores."""

    def __init__(self) -> None:
        self._count = 0
        self._mean = 0.0
        self._squares = 0.0

    @property
    def deviation(self) -> float:
        deviation = math.sqrt(self._squares / self._count)
        # Equal scores may differ from their mean by rounding.
        return deviation if deviation > 1e-12 * abs(self._mean) else 0.0

    def taken_from(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in filter(None, batches):
            assert batch.score is not None
            step = float(batch.score.mean()) - self._mean
            share = len(batch) / (self._count + len(batch))
            self._squares += len(batch) * float(batch.score.var()) + step**2 * self._count * share
            self._mean += step * share
            self._count += len(batch)
            yield replace(batch, score=None)


def _try_out(job: Job, batches: Iterable[Batch]) -> Answer:
    head, batches = peek((replace(batch, records=None) for batch in batches), job.options)
    assert head is not None
    return replay(batches, job.plan(head)).answer()


def _require_classes(labelled: LabelledItems, items: int, column: str | None) -> None:
    if labelled.has_too_many_classes:
        raise InputError(
            f'"{column}" holds more than {MOST_CLASSES:,} different labels, which is too many to learn',
            phrase("Name a column of classes, or pass the labelled records as {initial}."),
        )
    if labelled.count == items:
        raise InputError(
            f'every record has a label in "{column}", so none is left to pick',
            phrase("Leave the label empty where there is none. To ignore labels, pass {exclude_column}."),
        )
