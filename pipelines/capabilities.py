"""Which feature works on which runtime.

The table gives the runtimes their refusals, and the manual its page on runtimes. A test walks every cell.
"""

# ruff: noqa: E501 - a feature is one row

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from streamcore.errors import InputError, mention, phrase

FILES, PYTHON = "files", "Python"


@dataclass(frozen=True)
class Runtime:
    """One way to run a job."""

    title: str
    place: str
    """It completes "this does not work …"."""
    takes: tuple[str, ...]
    """Whether its users can name `FILES`, pass `PYTHON` objects, or both."""


LOCAL = Runtime("`select`", "on one machine", (FILES, PYTHON))
SELECTOR = Runtime("`Selector`", "in a Selector", (PYTHON,))
DASK = Runtime("Dask", "on a Dask cluster", (FILES,))
BEAM = Runtime("`streamcore beam`", "in a Beam job", (FILES,))
TRANSFORM = Runtime("Beam's `Select`", "in a Beam transform", (PYTHON,))
KAFKA = Runtime("Kafka", "in a Kafka worker", (FILES, PYTHON))
RUNTIMES = (LOCAL, SELECTOR, DASK, BEAM, TRANSFORM, KAFKA)


def _is_on(value: Any) -> bool:
    return value is not False


@dataclass(frozen=True)
class Feature:
    """A row of the table. It works on every runtime that can ask for it, except those in `refused`."""

    options: tuple[str, ...] = ()
    """The options that ask for it."""
    title: str = ""
    """What to call it, if not by its first option."""
    needs: str | None = None
    """`FILES` or `PYTHON`, if it has a meaning only for those."""
    asks: Callable[[Any], bool] = _is_on
    """Whether an option's value asks for it."""
    refused: Mapping[Runtime, str] = field(default_factory=dict)
    """What to tell the user to do instead."""

    @property
    def name(self) -> str:
        return self.title or mention(self.options[0])

    def applies_to(self, runtime: Runtime) -> bool:
        return self.needs is None or self.needs in runtime.takes

    def refusal(self, runtime: Runtime) -> InputError:
        return InputError(phrase("{} does not work {}", self.name, runtime.place), self.refused[runtime])


def _is_code(value: Any) -> bool:
    return not isinstance(value, str | os.PathLike)


def _is_above_one(value: Any) -> bool:
    return str(value) != "1"


def _is_share(value: Any) -> bool:
    return str(value).strip().endswith("%")


def _is_auto(value: Any) -> bool:
    return str(value).strip() == "auto"


def _only_local(hint: str) -> dict[Runtime, str]:
    return {runtime: hint for runtime in RUNTIMES if runtime != LOCAL}


_USE_ONE_MACHINE = "Leave it out, or use select on one machine."
_USE_SELECT = "It sees each batch only once, so use select instead."
_USE_BEAM_COMMAND = "It is for files, so leave it out or use the command streamcore beam."
_SHUFFLE_FIRST = phrase("Pass {shuffle} to `streamcore kafka produce`, since a worker reads in order.")
_CLEAN_FIRST = "It needs the whole input, so run streamcore clean first."
_JOIN_FIRST = phrase(
    "To a worker each message is one record, so pass {multiline} to `streamcore kafka produce`."
)
_COUNTS_GROUPS = "It counts the groups first, so use select on one machine."
_BRING_WEIGHTS = phrase(
    "Use select on one machine, or pass the labelled records as {initial} and a model's uncertainty as {weight_column}."
)
_FIND_WEIGHT = "Run select with it on one machine, and pass the number that it reports."
_NAME_AN_OBJECTIVE = "A job's settings hold no code, so name one of streamcore's objectives."
_NAME_A_MODEL = "A job's settings hold no code, so name a repository or a folder."

# fmt: off
FEATURES = {
    "share": Feature(title="k as a share"),
    "until": Feature(("until",)),
    "like": Feature(("like",)),
    "unlike": Feature(("unlike",)),
    "initial": Feature(("initial",)),
    "budget": Feature(("budget",)),
    "quotas": Feature(("per_group",)),
    "shares of groups": Feature(("per_group",), "a share of each group", asks=_is_share, refused=_only_local(_COUNTS_GROUPS)),
    "floors": Feature(("min_per_group",), refused=_only_local(_COUNTS_GROUPS)),
    "scores": Feature(("score_column",)),
    "automatic score weight": Feature(("score_weight",), "an automatic weight for scores", asks=_is_auto, refused=_only_local(_FIND_WEIGHT)),
    "weights": Feature(("weight_column",)),
    "labels": Feature(("label_column",), refused=_only_local(_BRING_WEIGHTS)),
    "mix": Feature(("mix",)),
    "embed": Feature(("embed",)),
    "clean": Feature(("clean",), refused=dict.fromkeys((SELECTOR, TRANSFORM, KAFKA), _CLEAN_FIRST)),
    "against": Feature(("against",)),
    "outliers": Feature(("drop_outliers",), refused=dict.fromkeys((SELECTOR, TRANSFORM, KAFKA), _CLEAN_FIRST)),
    "own model": Feature(("model",), "a Python object as the model", PYTHON, _is_code, {KAFKA: _NAME_A_MODEL}),
    "own objective": Feature(("objective",), "a SetFunction", PYTHON, _is_code, {KAFKA: _NAME_AN_OBJECTIVE}),
    "shuffle": Feature(("shuffle",), refused={SELECTOR: _USE_SELECT, KAFKA: _SHUFFLE_FIRST}),
    "multiplicity": Feature(("multiplicity",), asks=_is_above_one, refused={SELECTOR: _USE_SELECT, KAFKA: _USE_ONE_MACHINE}),
    "all columns": Feature(("all_columns",), refused={SELECTOR: _USE_SELECT, TRANSFORM: _USE_BEAM_COMMAND, KAFKA: _USE_ONE_MACHINE}),
    "certify": Feature(("certify",), refused={SELECTOR: _USE_SELECT, TRANSFORM: _USE_BEAM_COMMAND, KAFKA: _USE_ONE_MACHINE}),
    "vectors": Feature(("vectors",), refused=dict.fromkeys((SELECTOR, TRANSFORM, KAFKA), "Store the vectors as a column of the records.")),
    "assign": Feature(("assign",), needs=FILES, refused={KAFKA: _USE_ONE_MACHINE}),
    "checkpoint": Feature(("checkpoint", "checkpoint_every"), needs=FILES, refused=dict.fromkeys((DASK, BEAM, KAFKA), "Leave it out: a lost worker's work is done again by another.")),
    "dropped": Feature(("dropped",), needs=FILES, refused={KAFKA: _CLEAN_FIRST}),
    "rest": Feature(("rest",), needs=FILES, refused={KAFKA: _USE_ONE_MACHINE}),
    "patterns": Feature(title="a log's patterns, with exact counts"),
    "multiline": Feature(("multiline",), needs=FILES, refused={KAFKA: _JOIN_FIRST}),
    "save": Feature(("save",), needs=FILES),
    "annotate": Feature(("annotate",), needs=FILES),
    "report": Feature(("report",), needs=FILES),
    "folders": Feature(title="a folder, with columns such as year=2024", needs=FILES),
    "archives": Feature(title="a zip archive", needs=FILES),
    "pipes": Feature(title="a pipe", needs=FILES, refused=dict.fromkeys((DASK, BEAM), "Pass a file that all the workers can see, or use streamcore select on one machine.")),
}
# fmt: on


def require_feature(name: str, runtime: Runtime) -> None:
    """Refuse a feature that the job turns out to use, if the runtime lacks it."""
    if runtime in FEATURES[name].refused:
        raise FEATURES[name].refusal(runtime)


def require_options(given: Mapping[str, Any], runtime: Runtime) -> None:
    """Refuse the options, as a user gave them, that ask for what the runtime lacks."""
    for name, feature in FEATURES.items():
        values = (given.get(option) for option in feature.options)
        if any(value is not None and feature.asks(value) for value in values):
            require_feature(name, runtime)


def refused_options(runtime: Runtime) -> list[str]:
    features = (feature for feature in FEATURES.values() if runtime in feature.refused)
    return [option for feature in features for option in feature.options]
