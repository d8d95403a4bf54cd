"""The keys under which the engine's values are stored, in states and in Kafka records alike.

Every key is spelled out, here or in the engine's `form`, so the code's own names are free to change.
docs/internals/stored-formats.md describes them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from streamcore.engines.base import Summary
from streamcore.engines.choose import streaming_engine
from streamcore.engines.order import OrderCheck
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.items.examples import NO_EXAMPLES, Examples
from streamcore.items.fingerprints import digest
from streamcore.items.packing import StoredForm
from streamcore.objectives.base import Objective
from streamcore.options import EXAMPLES, Options
from streamcore.plan import Plan
from streamcore.validation import ExamplesName

_CUSTOM = "custom"
_PLAN = StoredForm(
    Plan, "options blank picks initial names witnessed=keeps_baseline neighbours=allows_neighbours"
)
_ORDER_CHECK = StoredForm(OrderCheck, "seen stride")


class Snapshot(NamedTuple):
    """All that is needed, with the plan, to go on exactly as a stream would."""

    closed: int
    before: int
    open: Batch
    levels: Sequence[Sequence[Summary]]
    rest: Summary
    order_check: OrderCheck
    peak: int
    earlier: Callable[[], Iterable[Batch]] = tuple
    """Reads any items of the open block that come before `open`, and are stored apart from the rest."""


def snapshot_form(plan: Plan) -> StoredForm:
    summary = streaming_engine(plan).form
    keys = "closed before open levels rest glimpses=order_check peak"
    return StoredForm(Snapshot, keys, levels=summary, rest=summary, glimpses=_ORDER_CHECK)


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
