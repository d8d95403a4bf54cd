"""The part of `evaluate` that trains models: it gathers the labelled items, and adds the accuracies."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import kind_of
from streamcore.labels.accuracy import AccuracyAt, Trial
from streamcore.labels.classifier import MOST_CLASSES
from streamcore.labels.gathering import LabelledItems
from streamcore.plan import Plan
from streamcore.results.evaluation import RANDOM_SUBSETS, Evaluation

_FEWEST_HELD_OUT = 10


class Training:
    """It watches the one pass that finds the picks."""

    def __init__(self, plan: Plan, head: Batch, test: Iterable[Batch] | None, wants_curve: bool) -> None:
        self._plan = plan
        self._wants_curve = wants_curve
        self._is_required = test is not None or wants_curve
        self._test = None if test is None else _gather_test(test, plan, head)
        # Random subsets of the picks' size must differ from each other, even where memory is short.
        self._labelled = LabelledItems(plan, head, least=2 * plan.picks)
        self.curve: list[AccuracyAt] = []

    def watched(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self._labelled.update(batch)
            yield batch

    def add_accuracy(self, found: Evaluation, picks: Batch) -> Evaluation:
        """Where no model can be trained, the other figures still stand, unless one was asked for."""
        if not self._labelled.count:
            column = self._plan.options.label_column
            raise InputError(f'no record has a label in "{column}"', phrase("Check {label_column}."))
        try:
            trial = self._trial(picks)
        except InputError as error:
            if self._is_required:
                raise
            return replace(found, notices=[*found.notices, phrase("there is no accuracy: {}", error.message)])
        sizes = trial.curve_sizes() if self._wants_curve else [len(trial.picks)]
        self.curve = [trial.at(size, RANDOM_SUBSETS) for size in sizes]
        whole = self.curve[-1]
        return replace(
            found,
            accuracy=whole.picks,
            random=found.random._replace(accuracy=whole.random_mean, accuracy_spread=whole.random_spread),
            accuracy_of_all=trial.accuracy_of(trial.everything),
            trained=len(trial.everything),
            tested=len(trial.test),
            notices=[*found.notices, *self._notices(trial, picks)],
        )

    def _trial(self, picks: Batch) -> Trial:
        if kind_of(picks.data[0]) == "objects":
            raise InputError("a model cannot be trained on a SetFunction's items", "Pass vectors or texts.")
        if self._labelled.has_too_many_classes:
            raise InputError(f"there are more than {MOST_CLASSES:,} classes", "Name a column with fewer.")
        picks = picks[picks.has_label]
        if not len(picks):
            raise InputError("none of the picks has a label", "Label them in the input.")
        if self._test is not None:
            return Trial(picks, self._labelled.items(), self._test, self._plan)
        trial = Trial.holding_out(picks, self._labelled.items(), self._plan)
        if len(trial.test) < _FEWEST_HELD_OUT:
            raise InputError("too few labelled records are left to test on", phrase("Pass {test}."))
        return trial

    def _notices(self, trial: Trial, picks: Batch) -> Iterator[str]:
        if lacking := len(picks) - len(trial.picks):
            yield f"{lacking:,} of the picks have no label, so the accuracy is that of the others."
        held_out = 0 if self._test else len(trial.test)
        if len(trial.everything) + held_out < self._labelled.count:
            yield phrase(
                "to fit {memory}, a sample of {:,} stands for all the {:,} labelled records.",
                len(trial.everything) + held_out,
                self._labelled.count,
            )
        if not np.isin(np.asarray(trial.test.label), self._labelled.classes).any():
            yield "the test records have none of the input's labels. Spell them alike in both."


def _gather_test(batches: Iterable[Batch], plan: Plan, head: Batch) -> Batch:
    test = LabelledItems(plan, head)
    for batch in batches:
        if batch.shape != head.shape:
            ours, theirs = (" and ".join(each.shape) for each in (head, batch))
            problem = phrase("the items are {}, but those of {test} are {}", ours, theirs)
            raise InputError(problem, "Give it records like the input's.")
        test.update(batch)
    if not test.count:
        problem = phrase('no record of {test} has a label in "{}"', plan.options.label_column)
        raise InputError(problem, "Give it labelled records like the input's.")
    return test.items()
