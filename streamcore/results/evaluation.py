"""What any subset of a stream is worth, beside random subsets of the same size."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from streamcore.algorithms.problem import Problem
from streamcore.algorithms.random_subset import RandomSubset
from streamcore.algorithms.sample import EvaluationSample, Sample
from streamcore.errors import InputError, phrase
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.fingerprints import fingerprints
from streamcore.plan import Plan
from streamcore.results.answer import Progress
from streamcore.results.certificate import bound_value, measure_on, require_certifiable
from streamcore.results.loss_bound.proof import Keep, KeptStream, bound_loss, has_loss_bound, why_unaffordable
from streamcore.results.measures import Measures
from streamcore.results.radius import radius_on

RANDOM_SUBSETS = 5
_MOST_DISTANCES = 2**30
"""For each subset. Past this, the loss is estimated on a sample of the items."""
_LEAST_SAMPLE = 2**14


class Worth(NamedTuple):
    """What one subset is worth, or several on average."""

    value: float
    loss: float | None
    classes: float | None
    """The share of the classes that it holds."""
    radius: float | None
    accuracy: float | None = None
    accuracy_spread: float | None = None
    """The standard deviation of the subsets' accuracies."""


class ProofRequest(NamedTuple):
    """What a bound on the best possible subset needs from its caller."""

    keep: Keep
    progress: Progress


@dataclass(frozen=True)
class Evaluation:
    """A subset's worth, and under `random` the mean worth of five random subsets of its size."""

    value: float
    loss: float | None
    classes: float | None
    radius: float | None
    random: Worth
    estimated: bool
    objective: dict[str, Any]
    k: int
    items: int
    model: str | None = None
    skipped: int | None = None
    notices: list[str] = field(default_factory=list)
    loss_bound: float | None = None
    upper_bound: float | None = None
    accuracy: float | None = None
    accuracy_of_all: float | None = None
    trained: int | None = None
    """How many items the model of `accuracy_of_all` was trained on."""
    tested: int | None = None

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        whole = {name: value for name, value in vars(self).items() if name != "notices"}
        whole["random"] = self.random._asdict()
        for figures in (whole, whole["random"]):
            for name in [name for name, figure in figures.items() if figure is None and name != "loss"]:
                del figures[name]
        return whole


def evaluate(
    picks: Sequence[str] | Batch,
    plan: Plan,
    batches: Iterable[Batch],
    again: Callable[[], Iterable[Batch]],
    proof: ProofRequest | None = None,
) -> tuple[Evaluation, Batch]:
    """The evaluation, and the picks' items in the order given. `picks` are distinct ids, or items.

    Only a loss, a radius or a proof reads `again`.
    """
    finder = _FinderByContent(picks) if isinstance(picks, Batch) else _FinderById(picks)
    draws = [RandomSubset(len(picks), plan.options.seed, i) for i in range(RANDOM_SUBSETS)]
    items = 0
    classes = set[int]()
    sample = None
    for batch in filter(None, batches):
        items += len(batch)
        finder.update(batch)
        for draw in draws:
            draw.update(_strip_names(batch))
        classes |= _classes_in(batch)
        if plan.sampled:
            # Only the sample's extents are used, so it keeps one item.
            latest = Sample.of(batch, plan)
            sample = Sample.merge([latest] if sample is None else [sample, latest], 1)
    subsets = [finder.items(items), *(draw.items() for draw in draws)]
    share = max(_LEAST_SAMPLE, _MOST_DISTANCES // len(picks)) / items if sample else 1

    def worth(subset: Batch, share: float) -> Worth:
        plain = subset.bare()
        if sample:
            measures = measure_on(_keep_share(again(), share, plan), plain, plan, sample.extents)[0]
        else:
            problem = Problem(plain, plan, EvaluationSample(), None, 3 * plan.memory_share_bytes)
            measures = Measures.of(problem, np.arange(len(plain)))
        found = measures.for_result(plan, items)
        held = len(_classes_in(subset)) / len(classes) if classes else None
        radius = radius_on(again(), plain, plan) if plan.by_radius else None
        return Worth(found["value"], found["loss"], held, radius)

    own_share = 1 if proof else share
    given = worth(subsets[0], own_share)
    others = [worth(subset, share) for subset in subsets[1:]]
    mean: list[Any] = [None if each[0] is None else fmean(each) for each in zip(*others, strict=True)]
    model = plan.options.model and str(plan.options.model)
    own = given.value, given.loss, given.classes, given.radius
    found = Evaluation(*own, Worth(*mean), own_share < 1, plan.describe(), len(picks), items, model)
    if proof and sample:
        found = _with_loss_bound(found, plan, filter(None, again()), sample.extents[0], proof)
    elif proof:
        found = _with_upper_bound(found, subsets[0], plan, filter(None, again()))
    return found, subsets[0]


def _classes_in(batch: Batch) -> set[int]:
    return set() if batch.label is None else set(np.unique(batch.label[batch.has_label]).tolist())


def require_provable(plan: Plan) -> None:
    require_certifiable(plan)
    if plan.by_radius or (plan.sampled and not has_loss_bound(plan)):
        raise InputError(
            phrase("{certify} has no bound for a radius or a mix with exemplars"), "Leave it out."
        )


def _with_loss_bound(
    found: Evaluation, plan: Plan, batches: Iterable[Batch], extent: Array, proof: ProofRequest
) -> Evaluation:
    if notice := why_unaffordable(plan, found.items):
        return replace(found, notices=[notice])
    assert found.loss is not None
    bound = bound_loss(KeptStream.of(batches, plan, proof.keep), plan, found.k, extent, proof.progress)
    return replace(found, loss_bound=min(found.loss, bound))


def _with_upper_bound(found: Evaluation, subset: Batch, plan: Plan, batches: Iterable[Batch]) -> Evaluation:
    problem = Problem(subset, plan, EvaluationSample(), None, 3 * plan.memory_share_bytes)
    gains = Measures.of(problem, np.arange(len(subset))).for_result(plan, found.items)["gains"]
    return replace(found, upper_bound=bound_value(subset, gains, None, plan, batches))


class _FinderById:
    """The items that have the given ids. Where several have one id, it is the first of them."""

    def __init__(self, ids: Sequence[str]) -> None:
        self._wanted = {label: place for place, label in enumerate(ids)}
        self._places = list[int]()
        self._found = list[Batch]()
        numbers = []
        for label in ids:
            with suppress(ValueError, OverflowError):
                numbers.append(np.int64(label))
        self._numbers = np.sort(np.array(numbers, np.int64))

    def update(self, batch: Batch) -> None:
        numbers = batch.keys if batch.ids is None else batch.ids
        if isinstance(numbers, np.ndarray):
            starts = np.searchsorted(self._numbers, numbers, "left")
            stops = np.searchsorted(self._numbers, numbers, "right")
            batch = batch[starts < stops]
        rows = []
        for row, label in enumerate(map(str, batch.labels())):
            if label in self._wanted:
                self._places.append(self._wanted.pop(label))
                rows.append(row)
        if rows:
            self._found.append(_strip_names(batch)[np.array(rows)])

    def items(self, count: int) -> Batch:
        if self._wanted:
            others = f", nor {len(self._wanted) - 1:,} more of the picks" if len(self._wanted) > 1 else ""
            raise InputError(
                f'none of the {count:,} items has the id "{next(iter(self._wanted))[:60]}"{others}',
                "Ids are record numbers from 0, or the values of the id column.",
            )
        return Batch.concat(self._found)[np.argsort(self._places)]


class _FinderByContent:
    """The items that the objective cannot tell from the given ones. Of equal items, it takes the first."""

    def __init__(self, picks: Batch) -> None:
        self._fingerprints, self._places, self._wanted = np.unique(
            fingerprints(picks), return_index=True, return_counts=True
        )
        self._found = list[Batch]()

    def update(self, batch: Batch) -> None:
        hashes = fingerprints(batch)
        places = np.minimum(np.searchsorted(self._fingerprints, hashes), len(self._fingerprints) - 1)
        rows = []
        for row in np.flatnonzero(
            (self._fingerprints[places] == hashes) & (self._wanted[places] > 0)
        ).tolist():
            if self._wanted[places[row]]:
                self._wanted[places[row]] -= 1
                rows.append(row)
        if rows:
            self._found.append(_strip_names(batch)[np.array(rows)])

    def items(self, count: int) -> Batch:
        if missing := int(self._wanted.sum()):
            raise InputError(
                f"the {count:,} items lack {missing:,} of the picked records",
                "Pass the data that they came from, or list their ids, one a line.",
            )
        found = Batch.concat(self._found)
        places = self._places[np.searchsorted(self._fingerprints, fingerprints(found))]
        return found[np.argsort(places, kind="stable")]


def _strip_names(batch: Batch) -> Batch:
    return replace(batch, ids=None, records=None)


def _keep_share(batches: Iterable[Batch], share: float, plan: Plan) -> Iterator[Batch]:
    for batch in batches:
        hashes = hashing.seeded(batch.keys, plan.options.seed, hashing.SAMPLE)
        yield batch if share >= 1 else _strip_names(batch)[hashes < share * 2.0**64]
