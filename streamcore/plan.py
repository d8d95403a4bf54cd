"""The options, resolved against the data: all that `compress` and `finish` need besides the items."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamcore.errors import InputError, joined, mention, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, as_array
from streamcore.items.examples import NO_EXAMPLES, Examples
from streamcore.items.fingerprints import fingerprints
from streamcore.items.totals import Totals
from streamcore.objectives.abilities import EstimatedOnSample, JudgedByRadius, NearestPickLoss
from streamcore.objectives.base import Objective
from streamcore.objectives.choice import objectives_for
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.options import ALGORITHM, Options, in_group, with_trait
from streamcore.planning.comparing import compare_method, compare_options
from streamcore.planning.head import HEAD, expected_picks
from streamcore.planning.quotas import Quotas
from streamcore.planning.resolving import check_options, resolve_options

_RESERVE = 2**24  # For the buffers of BLAS, and for what the allocator holds back.
_PROBLEM = with_trait("problem")


@dataclass(frozen=True, eq=False)
class Plan:
    """The options, with everything filled in that depends on the data."""

    options: Options
    """With `k`, every objective and every parameter resolved."""
    blank: Batch
    """No items, in the form that the items have."""
    picks: int
    """k, or how many picks the budget or the quotas are expected to allow if that is fewer."""
    initial: Batch | None = None
    names: tuple[tuple[str, ...], ...] = ()
    """For each term that is a table's numeric columns, their names."""
    keeps_baseline: bool = False
    """Whether to keep some random items, for a report to compare the picks with. It changes no pick."""
    allows_neighbours: bool = True
    """False in a stored plan of version 1, so that its blocks end where they always did."""
    examples: Examples = NO_EXAMPLES
    quotas: Quotas | None = None
    """Each group's own, where they differ. `per_group` is then the largest. They are never stored."""
    totals: Totals | None = None
    """Of the whole stream. Only an engine's last steps, and so its answer, know them. They are not stored."""

    @staticmethod
    def of(
        options: Options,
        head: Batch,
        initial: Batch | None = None,
        names: Sequence[Sequence[str]] = (),
        examples: Examples = NO_EXAMPLES,
    ) -> "Plan":
        """The plan for a stream that starts with `head`. See `needs_head` for how much of it to give."""
        head = head[:HEAD]
        _require_alike(head, initial, examples)
        objectives = objectives_for(options, head.data, examples)
        check_options(options, objectives)
        for objective, column in zip(objectives, head.data, strict=True):
            if isinstance(objective, VectorObjective):
                objective.calibrate(as_array(column), options.scale)
        options = resolve_options(options, objectives)
        initial = _starting_items(initial, examples)
        if initial is not None:
            for objective in objectives:
                objective.require_initial(not initial.numbered)
        blank = head[np.empty(0, np.int64)]
        return Plan(
            options,
            blank,
            expected_picks(options, head),
            initial,
            tuple(map(tuple, names)),
            examples=examples,
        )

    @staticmethod
    def like(other: "Plan", options: Options, initial: Batch | None, examples: Examples) -> "Plan":
        """The plan for `options` on items like the other's, where `options` leaves nothing `unresolved`."""
        objectives = objectives_for(options, other.blank.data, examples)
        check_options(options, objectives)
        _require_alike(other.blank, initial, examples)
        options = resolve_options(options, objectives)
        picks = other.picks if other.constrained else options.k or other.picks
        return replace(
            other, options=options, picks=picks, initial=_starting_items(initial, examples), examples=examples
        )

    @cached_property
    def objectives(self) -> tuple[Objective, ...]:
        return objectives_for(self.options, self.blank.data, self.examples)

    @cached_property
    def initial_fingerprints(self) -> Array:
        return np.empty(0, np.uint64) if self.initial is None else fingerprints(self.initial)

    @property
    def monotone(self) -> bool:
        return all(objective.monotone for objective in self.objectives)

    @property
    def sampled(self) -> bool:
        return any(isinstance(objective, EstimatedOnSample) for objective in self.objectives)

    @cached_property
    def by_neighbours(self) -> bool:
        """Whether items are compared only with those near them. The paper's own options turn that off."""
        paper_options = self.options.given().keys() & {"mix", "block_size", "levels", *in_group(ALGORITHM)}
        nearest_only = all(isinstance(objective, NearestPickLoss) for objective in self.objectives)
        return self.allows_neighbours and not paper_options and nearest_only

    @property
    def constrained(self) -> bool:
        return self.options.constrained or self.covers

    @property
    def covers(self) -> bool:
        """Whether a core-set must be worth as much as its whole block, so that `until` knows its target."""
        return self.options.until is not None and not self.sampled

    @property
    def by_radius(self) -> bool:
        return any(isinstance(objective, JudgedByRadius) for objective in self.objectives)

    @property
    def ample_block(self) -> int:
        """The least size of a block where memory allows, unless levels ask for small ones."""
        if self.options.levels != 1:
            return 0
        size = max(objective.ample_block for objective in self.objectives)
        return max(size, 2**16) if self.covers else size

    @property
    def keep(self) -> int:
        """k′, the size of a block's core-set."""
        if self.options.coreset_size is None and self.options.finish == "pseudo-greedy":
            return math.ceil((2 * math.sqrt(2) + 1) * self.picks)
        terms = zip(self.objectives, self.blank.data, strict=True)
        return self.options.coreset_size or self.picks * max(each.kept_per_pick(data) for each, data in terms)

    @property
    def memory_share_bytes(self) -> int:
        """An eighth of the memory. The open block, the core-sets and the sample get one each."""
        memory = self.options.memory_bytes
        return (memory - min(_RESERVE, memory // 4)) // 8

    def with_totals(self, totals: Totals | None) -> "Plan":
        if totals is None:
            return self
        if self.blank.weight is not None and not totals.weight:
            raise InputError("every weight is 0", "Give some records a weight above 0.")
        # The last digits of a sum depend on the order of the merges.
        fraction, exponent = math.frexp(totals.weight)
        weight = math.ldexp(round(fraction * 2**30), exponent - 30)
        return replace(self, totals=totals._replace(weight=weight))

    def total_weight(self, items: int) -> float:
        """What a stream of that many items counts as."""
        return self.totals.weight if self.totals and self.totals.weight else items

    def scores_of(self, items: Batch) -> Array | None:
        """Their scores, all raised alike so that none is negative and no pick can lower the value.

        A block raises them by its own lowest, which leaves the order of its gains as it is.
        """
        if items.score is None:
            return None
        least = float(items.score.min(initial=self.totals.least_score if self.totals else 0))
        return items.score - least

    def quotas_of(self, groups: Array, unlimited: int) -> Array:
        """The most picks from each of these groups."""
        if self.quotas is not None:
            return self.quotas.of(groups)
        return np.full(len(groups), self.options.per_group or unlimited)

    def memory_cost(self, batch: Batch) -> Array:
        """The bytes that each item counts for against the memory budget."""
        return batch.sizes() + sum(objective.workspace_per_item(self.keep) for objective in self.objectives)

    def describe(self) -> dict[str, Any]:
        """The objective, as a result shows it."""
        if not self.options.mix:
            return self.objectives[0].describe()
        parts = [
            {"weight": term.weight, "column": "+".join(term.columns), **objective.describe()}
            for term, objective in zip(self.options.mix, self.objectives, strict=True)
        ]
        return {"name": "mix", "params": {"parts": parts}}

    def differences(self, other: "Plan", options: Iterable[str] = _PROBLEM) -> list[str]:
        """What to pass so that `other` would be about this plan's problem, and share these `options`."""
        if method := compare_method(self.options, other.options):
            return [method]
        found = list(compare_options(self.options, other.options, options))
        if not np.array_equal(np.unique(self.initial_fingerprints), np.unique(other.initial_fingerprints)):
            found.append(phrase("no {initial}" if self.initial is None else "the same {initial}"))
        return list(dict.fromkeys(found))

    def require_mergeable(self, other: "Plan") -> None:
        if differences := self.differences(other):
            raise InputError(
                "the core-sets were made for different problems",
                phrase("Make the later one again with {}.", joined(", ", differences)),
            )
        self.blank.require_like(other.blank)
        if (self.blank.ids is None, self.blank.numbered) != (other.blank.ids is None, other.blank.numbered):
            raise InputError(
                "the core-sets name their items differently",
                phrase("Use {id_column} for all of them or for none."),
            )


def _require_alike(items: Batch, initial: Batch | None, examples: Examples) -> None:
    for name, other in ({"initial": initial} | examples._asdict()).items():
        if other is not None and other.shape != items.shape:
            ours, theirs = (" and ".join(each.shape) for each in (items, other))
            problem = phrase("the items are {}, but those of {} are {}", ours, mention(name), theirs)
            raise InputError(problem, "Give it records like the input's.")


def _starting_items(initial: Batch | None, examples: Examples) -> Batch | None:
    """What every gain is measured from. The items to steer away from count as if they were picked already."""
    known = [batch.bare() for batch in (initial, examples.unlike) if batch]
    return Batch.concat(known) if known else None
