"""`streamcore merge` and `streamcore inspect`."""

import json
from collections.abc import Sequence
from typing import Any

from streamcore.connectors.output.writers import refuse_overwriting
from streamcore.connectors.storage.states import State
from streamcore.connectors.text.escaping import printable
from streamcore.pipelines.api import with_plan
from streamcore.pipelines.cli.output import Outcome, Output, write_out
from streamcore.pipelines.cli.summary import objective_text
from streamcore.pipelines.drivers.local.driver import LocalDriver
from streamcore.pipelines.merging import merge_states


def run_merge(paths: Sequence[str], given: dict[str, Any]) -> None:
    # The merged state holds all that its parts did, so it may replace one. Nothing else may.
    refuse_overwriting([given["output"], given["report"]], paths)
    output = Output.take_from(given, [])
    merged = merge_states(paths, **given)
    stream = merged.stream
    outcome = Outcome(stream.answer(), merged.layout, merged.records, merged.skipped, sorted(merged.notices))
    output.deliver(outcome, stream.core_set, tuple(merged.origins))


def run_inspect(path: str, as_json: bool) -> None:
    state = with_plan(State.read(path))
    facts: dict[str, Any] = {"version": state.version, "kind": next(iter(state.resume), "core-set")}
    facts |= {"records": state.records, "skipped": state.skipped}
    if state.plan:
        core_set, options = LocalDriver.from_state(state).core_set(), state.plan.options
        facts |= {
            "objective": state.plan.describe(),
            "k": options.k,
            "input": state.layout.description if state.layout else "Python data",
            "items": core_set.provenance.items,
            "blocks": core_set.provenance.blocks,
            "levels": core_set.provenance.levels,
            "held_items": len(core_set),
            "runs": max(1, len(state.origins)),
            "seed": options.seed,
        }
        limits = {name: getattr(options, name) for name in ("model", "budget", "per_group", "score_column")}
        limits["initial_items"] = state.plan.initial and len(state.plan.initial)
        facts |= {name: value for name, value in limits.items() if value is not None}
    if as_json:
        text = json.dumps(facts)
    else:
        shown = facts | ({"objective": objective_text(facts["objective"])} if state.plan else {})
        text = "\n".join(printable(f"{name.replace('_', ' '):14}{value}") for name, value in shown.items())
    write_out(lambda stream: stream.write(f"{text}\n".encode()))
