"""The options, resolved against the data: all that `compress` and `finish` need besides the items."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from streamcore.errors import InputError, joined, mention, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, as_array
from streamcore.items.fingerprints import fingerprints
from streamcore.objectives.abilities import EstimatedOnSample, JudgedByRadius, NearestPickLoss
from streamcore.objectives.base import Objective
from streamcore.objectives.choice import objectives_for, qualify, unresolved_parameters
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.options import ALGORITHM, EXAMPLES, Options, in_group, with_trait
from streamcore.roles import VALUE_ROLES

HEAD = 1024
"""How many first records fix the parameters that follow the data."""

_RESERVE = 2**24  # For the buffers of BLAS, and for what the allocator holds back.
_PICKS_UNTIL = 256  # A guess, where only `until` says how many to pick.
_PROBLEM = with_trait("problem")


@dataclass(frozen=True, eq=False)
class Plan:
    """The options, with all that follows the data settled."""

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

    @staticmethod
    def of(
        options: Options,
        head: Batch,
        initial: Batch | None = None,
        names: Sequence[Sequence[str]] = (),
    ) -> "Plan":
        """The plan for a stream that starts with `head`. See `needs_head` for how much of it to give."""
        head = head[:HEAD]
        _require_alike(head, initial, options)
        objectives = objectives_for(options, head.data)
        check_options(options, objectives)
        for objective, column in zip(objectives, head.data, strict=True):
            if isinstance(objective, VectorObjective):
                objective.calibrate(as_array(column), options.scale)
        options = _resolved(options, objectives)
        initial = _start(initial, options)
        if initial is not None:
            for objective in objectives:
                objective.require_initial(not initial.numbered)
        blank = head[np.empty(0, np.int64)]
        return Plan(options, blank, expected_picks(options, head), initial, tuple(map(tuple, names)))

    @staticmethod
    def like(other: "Plan", options: Options, initial: Batch | None) -> "Plan":
        """The plan for `options` on items like the other's, where `options` leaves nothing `unresolved`."""
        objectives = objectives_for(options, other.blank.data)
        check_options(options, objectives)
        _require_alike(other.blank, initial, options)
        options = _resolved(options, objectives)
        picks = other.picks if other.constrained else options.k or other.picks
        return replace(other, options=options, picks=picks, initial=_start(initial, options))

    @cached_property
    def objectives(self) -> tuple[Objective, ...]:
        return objectives_for(self.options, self.blank.data)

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
        """Whether items are compared only with those near them. Any of the paper's dials turns that off."""
        dials = self.options.given().keys() & {"mix", "block_size", "levels", *in_group(ALGORITHM)}
        nearest_only = all(isinstance(objective, NearestPickLoss) for objective in self.objectives)
        return self.allows_neighbours and not dials and nearest_only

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
        sizes = [2**16 * self.covers, *(objective.ample_block for objective in self.objectives)]
        return max(sizes) if self.options.levels == 1 else 0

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
        mine, theirs = _comparable(self.options), _comparable(other.options)
        # A model is known by its version, wherever its files lie.
        if str(mine["model"]).rpartition("@")[2] != str(theirs["model"]).rpartition("@")[2]:
            return [_spelt("model", mine["model"]) if mine["model"] else phrase("no {embed:True}")]
        for name in ("mix", "objective"):
            if mine[name] != theirs[name]:
                return [_spelt(name, mine[name])]
        found = [
            _spelt(name, mine[name]) for name in options if name != "params" and mine[name] != theirs[name]
        ]
        for name in sorted({*mine["params"], *theirs["params"]}):
            ours, others = mine["params"].get(name), theirs["params"].get(name)
            # Weights are compared by their numbers, not by the name of their file.
            both_weights = isinstance(ours, tuple) and isinstance(others, tuple)
            if ours[1] != others[1] if both_weights else ours != others:
                found.append(
                    phrase("no {params:{}}", name)
                    if ours is None
                    else mention("params", f"{name}={_text(ours)}")
                )
        for role in VALUE_ROLES:
            # A role with a limit comes and goes with that option, which was compared above.
            if not role.limit and (role in self.options.roles) != (role in other.options.roles):
                found.append(_spelt(role.option, self.options.roles.get(role)))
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


def share_of(items: int, percent: float) -> int:
    return max(1, round(items * Fraction(str(percent)) / 100))


def unresolved(options: Options, batch: Batch) -> list[str]:
    """The parameters that would be taken from the first records. Where there are none, users give them."""
    return unresolved_parameters(objectives_for(options, batch.data), options.scale)


def needs_head(options: Options, batch: Batch) -> bool:
    """Whether the plan depends on the first `HEAD` items. If not, any batch will do for `Plan.of`."""
    return (
        bool(unresolved(options, batch)) or options.budget is not None or options.k is options.percent is None
    )


def peek(batches: Iterable[Batch], options: Options) -> tuple[Batch | None, Iterator[Batch]]:
    """The head that `Plan.of` needs (None if there are no items), and all the batches again."""
    rest, seen, count = (batch for batch in batches if len(batch)), [], 0
    for batch in rest:
        seen.append(batch)
        count += len(batch)
        if count >= HEAD or not needs_head(options, batch):
            break
    head = Batch.concat([batch[:HEAD] for batch in seen]) if seen else None
    return head, chain(seen, rest)


def check_options(options: Options, objectives: Sequence[Objective]) -> None:
    if options.scale != "none" and not any(
        isinstance(objective, VectorObjective) for objective in objectives
    ):
        raise InputError(
            phrase("{scale} applies only to objectives that measure distances between vectors"),
            "Leave it out.",
        )
    if options.finish == "pseudo-greedy" and not all(objective.monotone for objective in objectives):
        raise InputError(
            phrase("{finish:pseudo-greedy} needs a monotone objective, whose value never falls"),
            phrase("Pass {finish:polish} or {finish:greedy}."),
        )
    sampled = [objective.name for objective in objectives if isinstance(objective, EstimatedOnSample)]
    can_cut_short = (options.k or options.percent) and not options.mix and not options.score_column
    if options.until and sampled and not can_cut_short:
        raise InputError(
            phrase("with {}, {until} can only cut a list of k picks short", sampled[0]),
            phrase("Pass {k} as an upper limit, and leave out {mix} and {score_column}."),
        )
    if options.percent is not None and options.n is None:
        raise InputError(
            phrase("{k:{:g}%} needs the number of items, which is not known", options.percent),
            phrase("Pass {n}."),
        )


def _require_alike(items: Batch, initial: Batch | None, options: Options) -> None:
    others = {name: each.items for name in EXAMPLES if (each := getattr(options, name))}
    for name, other in ({"initial": initial} | others).items():
        if other is not None and other.shape != items.shape:
            ours, theirs = (" and ".join(each.shape) for each in (items, other))
            problem = phrase("the items are {}, but those of {} are {}", ours, mention(name), theirs)
            raise InputError(problem, "Give it records like the input's.")


def _start(initial: Batch | None, options: Options) -> Batch | None:
    """What every gain is measured from. The items to steer away from count as if they were picked already."""
    known = [batch.bare() for batch in (initial, options.unlike and options.unlike.items) if batch]
    return Batch.concat(known) if known else None


def _resolved(options: Options, objectives: Sequence[Objective]) -> Options:
    chosen = [
        term._replace(objective=term.objective or objective.name)
        for term, objective in zip(options.terms, objectives, strict=True)
    ]
    params = {
        qualify(term, name) if options.mix else name: value
        for term, objective in zip(chosen, objectives, strict=True)
        for name, value in objective.params.items()
    }
    k = options.k
    if options.percent is not None and options.n is not None:
        k = share_of(options.n, options.percent)
    if options.compress == "sample" and not (k and options.coreset_size and options.coreset_size < k):
        raise InputError(
            phrase("{compress:sample} makes core-sets smaller than k"),
            phrase("Pass a {coreset_size} below k."),
        )
    objective = None if options.mix else chosen[0].objective
    return replace(options, k=k, percent=None, params=params, objective=objective)


def expected_picks(options: Options, head: Batch) -> int:
    """It sizes the blocks and samples only: a wrong guess costs time or memory, and breaks no limit."""
    limits = [options.k]
    if options.budget is not None and head.cost is not None:
        # Gain per cost leans to cheap items.
        limits.append(int(min(2.0**40, options.budget / np.sort(head.cost)[: len(head) // 2 + 1].mean())))
    elif options.k is None and options.per_group is not None and head.group is not None:
        limits.append(options.per_group * len(np.unique(head.group)))
    return max(1, min((limit for limit in limits if limit is not None), default=_PICKS_UNTIL))


def _comparable(options: Options) -> dict[str, Any]:
    """A user's own objectives are known by their name alone, since code cannot be compared."""
    mix = [term._replace(objective=getattr(term.objective, "name", term.objective)) for term in options.mix]
    return vars(options) | {"objective": getattr(options.objective, "name", options.objective), "mix": mix}


def _spelt(name: str, value: Any) -> str:
    if name == "mix" and value:
        terms = (f"{term.weight:g}:{term.objective}:{_text(term.columns)}" for term in value)
        return joined(" ", (mention(name, term) for term in terms))
    name = "k" if name == "percent" else name
    if value is None or value is False or value in ((), []):
        return phrase("no {}", mention(name))
    return mention(
        name, value if value is True else _text(list(value) if isinstance(value, tuple) else value)
    )


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return str(value[0])
    return ",".join(map(str, value)) if isinstance(value, list) else str(value).replace("True", "true")
