"""The keys under which the engine's values are stored, in states and in Kafka records alike.

Every key is spelled out here, so the code's own names are free to change.
docs/internals/stored-formats.md describes them.
"""

from dataclasses import replace
from typing import Any

from streamcore.algorithms.sample import Sample, SamplePiece
from streamcore.engines.coreset.order import OrderCheck
from streamcore.engines.coreset.steps import CoreSet, CoreSetPart
from streamcore.engines.coreset.stream import Snapshot
from streamcore.errors import InputError
from streamcore.items.examples import NO_EXAMPLES, Examples
from streamcore.items.fingerprints import digest
from streamcore.items.packing import StoredForm
from streamcore.objectives.base import Objective
from streamcore.options import EXAMPLES, Options
from streamcore.plan import Plan
from streamcore.results.guarantee import Provenance
from streamcore.validation import ExamplesName

_CUSTOM = "custom"
_PLAN = StoredForm(
    Plan, "options blank picks initial names witnessed=keeps_baseline neighbours=allows_neighbours"
)
CORE_SET = StoredForm(
    CoreSet,
    "parts tally=provenance sample witnesses=random_baseline",
    parts=StoredForm(CoreSetPart, "items solutions stands_for=member_counts reach?"),
    tally=StoredForm(Provenance, "items blocks largest kept levels foreign"),
    sample=StoredForm(Sample, "pieces limit extents", pieces=StoredForm(SamplePiece, "hashes rows")),
)
SNAPSHOT = StoredForm(
    Snapshot,
    "closed before open levels rest glimpses=order_check peak",
    levels=CORE_SET,
    rest=CORE_SET,
    glimpses=StoredForm(OrderCheck, "seen stride"),
)


def plan_to_dict(plan: Plan) -> dict[str, Any]:
    return {**_PLAN.write(plan), "options": options_to_dict(plan.options, plan.examples)}


def plan_from_dict(stored: dict[str, Any], custom: Objective | None = None) -> Plan:
    """`custom` is the user's own objective, if the plan had one: code is never stored."""
    plan: Plan = _PLAN.read(
        {"neighbours": False} | stored | {"options": options_from_dict(stored["options"], custom)}
    )
    return replace(plan, examples=examples_from_dict(stored["options"]))


def options_to_dict(options: Options, examples: Examples = NO_EXAMPLES) -> dict[str, Any]:
    """The options that differ from their defaults, each under the keyword that users know it by."""

    def name(objective: Any) -> Any:
        return _CUSTOM if isinstance(objective, Objective) else objective

    mix = [[term.weight, name(term.objective), list(term.columns)] for term in options.mix]
    plain = {"objective": name(options.objective), "mix": mix}
    plain |= {key: [each.name, getattr(examples, key)] for key in EXAMPLES if (each := getattr(options, key))}
    return {key: plain.get(key, value) for key, value in options.given().items() if key != "workers"}


def options_from_dict(stored: dict[str, Any], custom: Objective | None = None) -> Options:
    def objective(name: Any) -> Any:
        if name == _CUSTOM and custom is None:
            raise InputError("this was made with a SetFunction. In Python, pass the same one as objective=.")
        return custom if name == _CUSTOM else name

    mix = [(weight, objective(name), columns) for weight, name, columns in stored.get("mix", ())]
    for key in stored.keys() & EXAMPLES:
        name, items = stored[key]
        stored = stored | {key: ExamplesName(str(name), b"" if items is None else digest(items))}
    return Options.of(**stored | {"objective": objective(stored.get("objective")), "mix": mix})


def examples_from_dict(stored: dict[str, Any]) -> Examples:
    """The examples' items, which are stored among the options, each after its name."""
    return Examples(**{key: stored[key][1] for key in stored.keys() & EXAMPLES})
