"""Which objective each term of the options means, and making it."""

from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from typing import Any

from streamcore.errors import InputError, phrase, unknown
from streamcore.items.columns import Column, kind_of
from streamcore.items.examples import NO_EXAMPLES, Examples
from streamcore.objectives import OBJECTIVES
from streamcore.objectives.abilities import TakesExamples
from streamcore.objectives.base import Objective
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.options import Options
from streamcore.validation import Term


def wants(objective: Any) -> str | None:
    """What a term's objective reads: "sets", "rows", "vectors", "objects", or None to follow the data."""
    return None if objective is None else kind_named(objective).wants


def objectives_for(
    options: Options, data: Sequence[Column], examples: Examples = NO_EXAMPLES
) -> tuple[Objective, ...]:
    """An objective for each term, given columns of the kinds that the terms will get."""
    terms = [
        term._replace(objective=term.objective or _default(column, options))
        for term, column in zip(options.terms, data, strict=True)
    ]
    known = [name for term in terms for name in _shared_parameters(term, options)]
    qualified = [qualify(term, name) for term in terms for name in kind_named(term.objective).parameters]
    for name in options.params:
        if name not in known and name not in qualified:
            raise unknown(
                f"{' or '.join(kind_named(t.objective).name for t in terms)} parameter", name, known
            )
    objectives = tuple(_build(term, options) for term in terms)
    for objective, column in zip(objectives, data, strict=True):
        objective.require_kind(column)
        _give_examples(objective, options, examples)
        objective.check_options(options)
    return objectives


def _give_examples(objective: Objective, options: Options, examples: Examples) -> None:
    if not isinstance(objective, TakesExamples):
        if options.like:
            problem = phrase("{} cannot aim at the examples of {like}", objective.name)
            raise InputError(problem, phrase("Leave out {objective}, and one that can is chosen."))
        return
    if objective.needs_examples and not options.like:
        raise InputError(f"{objective.name} needs examples", phrase("Pass {like}."))
    like, unlike = (items.data[0] if items else None for items in examples)
    objective.take_examples(like, unlike)


def unresolved_parameters(objectives: Iterable[Objective], scale: str) -> list[str]:
    """The parameters that were not given, and would be taken from the first records."""
    on_vectors = [objective for objective in objectives if isinstance(objective, VectorObjective)]
    return [name for objective in on_vectors for name in objective.unresolved(scale)]


def check_names(options: Options) -> None:
    """Refuse a misspelt objective or parameter before any input is read, as far as can be told by then."""
    kinds = [kind_named(term.objective) for term in options.terms if term.objective is not None]
    if not options.params:
        return
    known = list(dict.fromkeys(name for kind in kinds or all_kinds() for name in kind.parameters))
    for name in options.params:
        if name.rpartition(".")[2] not in known:
            raise unknown("parameter", name, known)


def qualify(term: Term, parameter: str) -> str:
    """The name that gives a parameter to one part of a mix alone."""
    return f"{'+'.join(term.columns)}.{parameter}"


def mask_of(term: Term, options: Options) -> str:
    """The pattern of a log's further variable parts, for the readers, or "" if none was given."""
    mask = options.params.get(qualify(term, "mask"), options.params.get("mask"))
    return mask if isinstance(mask, str) else ""


def weight_tables(params: Iterable[str]) -> list[str]:
    """Those of the parameters that are tables of weights, and so may name a file."""
    return [
        name for name in params if any(name.rpartition(".")[2] in kind.weight_tables for kind in all_kinds())
    ]


def all_kinds() -> Iterator[type[Objective]]:
    return map(kind_named, OBJECTIVES)


def _default(column: Column, options: Options) -> str:
    # Only coverage and features are chosen by a parameter, and both take examples.
    signs = list(options.params)
    if options.like:
        signs.append(f"like {kind_of(column)}")
    signs.append(kind_of(column))
    return next(
        (kind.name for sign in signs for kind in all_kinds() if sign in kind.default_for),
        next(iter(OBJECTIVES)),
    )


def kind_named(objective: Any) -> type[Objective]:
    if isinstance(objective, Objective):
        return type(objective)
    if not isinstance(objective, str):
        raise InputError("an objective is a name, or a function wrapped in streamcore.SetFunction.")
    if objective not in OBJECTIVES:
        raise unknown("objective", objective, OBJECTIVES)
    module, _, name = OBJECTIVES[objective].rpartition(".")
    kind: type[Objective] = getattr(import_module(f"streamcore.objectives.{module}"), name)
    return kind


def _build(term: Term, options: Options) -> Objective:
    if isinstance(term.objective, Objective):
        return term.objective
    kind = kind_named(term.objective)
    given = {name: options.params.get(name) for name in _shared_parameters(term, options)}
    for name in kind.parameters:
        given[name] = options.params.get(qualify(term, name), given.get(name))
    return kind({name: value for name, value in given.items() if value is not None})


def _shared_parameters(term: Term, options: Options) -> list[str]:
    """Those that a term takes under their plain names."""
    kind = kind_named(term.objective)
    return [name for name in kind.parameters if not options.mix or name not in kind.own_in_a_mix]
