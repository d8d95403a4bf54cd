"""One stream from saved core-sets, which are read one at a time."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamcore.connectors.encoders.python import require_known_version
from streamcore.connectors.files.remote import shown
from streamcore.connectors.formats.base import Layout
from streamcore.connectors.output.writers import write_file
from streamcore.connectors.storage.envelope import well_formed
from streamcore.connectors.storage.states import KIND, State, digest
from streamcore.engines.choose import streaming_engine
from streamcore.engines.core_sets import CoreSet
from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array
from streamcore.options import Options, with_trait
from streamcore.pipelines.api import with_plan
from streamcore.pipelines.drivers.local.blocks import BlockStream
from streamcore.pipelines.drivers.local.driver import LocalDriver
from streamcore.plan import Plan
from streamcore.planning.resolving import check_options, share_of
from streamcore.results.picks import Picks


@dataclass
class Merged:
    """The states that have been merged so far."""

    stream: BlockStream
    layout: Layout | None
    records: int = 0
    skipped: int = 0
    origins: dict[bytes, str] = field(default_factory=dict)
    """The path that brought in each run."""
    notices: set[str] = field(default_factory=set)


def merge_states(paths: Sequence[str], **given: Any) -> Merged:
    """`given` are options that replace the first state's: k, or how to finish."""
    if (percent := given.get("k") and Options.of(k=given["k"]).percent) is not None:
        items = sum(state.records - state.skipped for state in map(State.read, paths))
        given["k"] = share_of(items, percent)
    merged = None
    for path in paths:
        state = State.read(path)
        try:
            merged = _add(merged, with_plan(state), shown(path), given)
        except InputError as error:
            raise error.at(shown(path)) from error
    assert merged is not None
    return merged


def _add(merged: Merged | None, state: State, path: str, given: dict[str, Any]) -> Merged:
    if state.plan is None:
        raise InputError("this state holds no items. Leave it out.")
    plan = _plan_for_merging(state.plan, given)
    merged = merged or Merged(BlockStream(streaming_engine(plan)), state.layout)
    if plan.options.k != merged.stream.plan.options.k:
        raise InputError(
            "this state and the first were made with different values of k",
            phrase("Say how many to pick, with {k}."),
        )
    merged.stream.plan.require_mergeable(plan)
    if merged.origins:
        require_known_version(plan.options.model)
    _require_same_layout(merged.layout, state.layout, plan)
    core_set = LocalDriver.from_state(state).core_set()
    if state.layout:
        # Only a writer can tell whether the layout's details fit, and some of them only with a record.
        trial = next((part.items[:1] for part in core_set.parts if len(part.items)), plan.blank)
        with well_formed(KIND):
            write_file(io.BytesIO(), Picks.of(trial), state.layout)
    for origin in state.origins or (digest(core_set),):
        if origin in merged.origins:
            raise InputError(
                f"it holds the same items as {merged.origins[origin]}, which would count twice. "
                "Leave one out."
            )
        merged.origins[origin] = path
    if not plan.blank.numbered and np.isin(_keys(core_set), _keys(merged.stream.core_set())).any():
        merged.notices.add("some ids are in several states. Only one state's copy of each such item is used.")
    if plan.picks > max(state.plan.keep, state.plan.picks):
        merged.notices.add(
            f"the core-sets were made for k = {state.plan.picks:,}, so a larger k may give worse picks."
        )
    merged.stream.absorb(core_set.shifted(merged.records))
    merged.records += state.records
    merged.skipped += state.skipped
    return merged


def _require_same_layout(first: Layout | None, later: Layout | None, plan: Plan) -> None:
    ours, theirs = (layout and (layout.format, layout.columns) for layout in (first, later))
    if ours != theirs:
        made = [layout.description if layout else "Python data" for layout in (later, first)]
        raise InputError(
            f"it was made from {made[0]}, but the first state from {made[1]}",
            "Merge only states whose inputs have the same format and columns.",
        )
    scales = [layout.choice for layout in (first, later) if layout]
    if plan.options.all_columns and scales and scales[0] != scales[1]:
        problem = phrase("{all_columns:True} scaled the columns differently in this state and in the first")
        raise InputError(problem, "Select from all the files in one run.")


def _keys(core_set: CoreSet) -> Array:
    return np.concatenate([np.empty(0, np.int64), *(part.items.keys for part in core_set.parts)])


def _plan_for_merging(plan: Plan, given: dict[str, Any]) -> Plan:
    """The saved plan, less what was only about cutting its own stream into blocks."""
    changed = {name: value for name, value in given.items() if value is not None}
    if "until" in changed and plan.options.until is None and not plan.sampled:
        problem = phrase("this state was made without {until}, so it lacks the value of the whole input")
        raise InputError(problem, phrase("Pass {k} instead."))
    options = Options.of(**plan.options.given() | dict.fromkeys(with_trait("cutting")) | changed)
    check_options(options, plan.objectives)
    picks = plan.picks if options.k is None or options.k == plan.options.k else options.k
    return replace(plan, options=options, picks=picks)
