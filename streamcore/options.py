"""The table of options. A row gives the flag, the keyword, the check, the stored key and the reference entry.

Only values that differ from their defaults are stored, so a row's name and its default must never change.
"""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple

from streamcore import validation as valid
from streamcore.errors import InputError, mention, phrase, unknown
from streamcore.roles import ROLE_NAMED, ROLES, Role, add_fields
from streamcore.validation import Check, ExamplesName, Reference, Term

DEFAULT_MEMORY = 2**30
_NO_LIMIT = 1e200
"""The budget of a run that only seeks the cheapest picks. It is finite so that it can be stored as JSON."""
_SHARE_FIELDS = {"k": "percent", "per_group": "group_percent"}
EXAMPLES = ("like", "unlike")
WHAT, INPUT, PREPARING = "What to pick", "Reading the input", "Preparing the data"
STREAM, ALGORITHM, CONSTRAINTS = "Order, memory and threads", "The paper's dials", "Constraints"
CLEANING = "Cleaning"


class Option(NamedTuple):
    """A row of the table. Without a `check`, a `value` such as "a|b" lists the choices."""

    group: str
    value: str | None
    """What the help calls its value, or None for a switch."""
    help: str
    check: Check | None = None
    default: Any = None
    traits: str = ""
    """Any of "repeated", "files" (it is about reading files), "problem" (states must agree on it to merge)
    and "cutting" (it is only about how one stream was cut into blocks)."""

    def checked(self, name: str, value: Any) -> Any:
        if self.check is None and self.value and "|" in self.value:
            return valid.choice(self.value.split("|"), name, value)
        return self.check(name, value) if self.check else value if self.value else bool(value)


def row(*cells: Any, **more: Any) -> Any:
    option = Option(*cells, **more)
    return field(default_factory=lambda: option.default, metadata={"option": option})


def role_row(group: str, name: str) -> Any:
    """The row of the option that names a role's column."""
    return row(group, "NAME", ROLE_NAMED[name].help, valid.column_name)


@dataclass(frozen=True)
@add_fields({role.option: role_row(CONSTRAINTS, role.name) for role in ROLES})
class Options:
    """Every option, checked once, as one value that travels whole."""

    # fmt: off
    k: int | None = row(WHAT, "K", "How many items to pick, or a share such as 5%.", valid.count, traits="problem")
    percent: float | None = None
    """k as a share of n, which is how `k="5%"` is kept until n is known."""
    objective: Any = row(WHAT, "NAME", "What makes a set of picks good: {objectives}. By default it is coverage for texts and sets, and exemplars for vectors.")
    params: Mapping[str, Any] = row(WHAT, "NAME=VALUE", "A parameter of the objective, such as metric=cosine.", valid.mapping, {}, "repeated")
    until: float | None = row(WHAT, "SHARE", "Pick just enough items to reach this share of the value of all items, such as 95%.", valid.share, traits="problem")
    like: ExamplesName | None = row(WHAT, "FILE", "Examples, in the same form as the input. The picks resemble them, without repeating each other.", valid.examples, traits="problem repeated")
    unlike: ExamplesName | None = row(WHAT, "FILE", "Records to steer away from. A pick counts only for what it adds beyond them.", valid.examples, traits="problem repeated")

    format: str | None = row(INPUT, "NAME", "The format of the files: {formats}. By default it is detected.", traits="files")
    column: tuple[str, ...] = row(INPUT, "NAME", "A column to pick by: its name, or its position from 1. By default streamcore chooses.", valid.column_names, (), "repeated")
    exclude_column: tuple[str, ...] = row(INPUT, "NAME", "A column to leave out, such as a label.", valid.column_names, (), "repeated")
    id_column: str | None = role_row(INPUT, "id")
    encoding: str | None = row(INPUT, "NAME", "The files' text encoding, such as cp1251. By default it is detected.", traits="files")
    sheet: str | None = row(INPUT, "NAME", "The sheet of a spreadsheet, by name or by position from 1.", valid.column_name, traits="files")
    multiline: bool = row(INPUT, None, "In a log, keep a stack trace or any other continuation with its first line, as one record.", default=False, traits="files")
    on_error: str | None = row(INPUT, "stop|skip", "What to do with a bad record. By default it stops the run, and a missing number in a table counts as its column's mean.")
    embed: bool = row(INPUT, None, "Pick texts by their meaning: a model turns each into a vector. It needs the extra `embed`.", default=False)
    model: str | None = row(INPUT, "NAME", "The model to embed with: fast, which is hundreds of times faster than the default all-MiniLM-L6-v2, or a Hugging Face repository or a folder, as ONNX or in Model2Vec's format.", valid.model)
    prompt: str | None = row(INPUT, "TEXT", 'Text to put before each text, for a model that wants it, such as "query: ".', valid.text)

    all_columns: bool = row(PREPARING, None, "Use all columns of numbers, categories, booleans and dates, scaled so that each counts equally.", default=False, traits="problem")
    scale: str = row(PREPARING, "none|standard", "With standard, each column gets the same variance before distances are measured.", default="none")
    mix: tuple[Term, ...] = row(PREPARING, "WEIGHT:OBJECTIVE:COLUMN", "One part of a weighted sum of objectives, such as 0.5:coverage:text.", valid.mix_terms, (), "repeated")

    clean: bool = row(CLEANING, None, "Drop empty records, copies and near-copies before picking. A share of k is then a share of the rest.", default=False)
    threshold: float | None = row(CLEANING, "T", "The similarity from which two records are near-copies: by default 0.75 for wording, and 0.9 for the cosine of vectors.", partial(valid.number, least=0.1, most=1, strict=False))
    against: tuple[Reference, ...] = row(CLEANING, "FILE", "Records that must not leak, such as a test set. A record that is like one, or contains one, is dropped.", valid.references, (), "repeated")
    drop_outliers: float | None = row(CLEANING, "SHARE", "Drop this share of the records, such as 3%: those whose vectors lie farthest from the rest.", valid.share)

    shuffle: bool = row(STREAM, None, "Shuffle the items first, using temporary files if need be. Use it if the input is sorted or grouped.", default=False, traits="cutting")
    seed: int = row(STREAM, "N", "The seed of every random choice.", partial(valid.count, least=0), 0)
    n: int | None = row(STREAM, "N", "The number of items, if you know it. The input is read in blocks, which then hold √(nk) items each. Without it, block j holds 2jk.", valid.count, traits="cutting")
    memory: int | None = row(STREAM, "SIZE", "The memory to work in, such as 256MB. By default it is 1GB.", valid.size)
    workers: int | None = row(STREAM, "N", "The number of threads, by default one per core. The picks do not depend on it.", valid.count)

    block_size: int | None = row(ALGORITHM, "N", "Items in a block, in place of √(nk). If all items fit in one block, the run is plain greedy.", valid.count, traits="cutting")
    levels: int = row(ALGORITHM, "N", "Levels of core-sets. More levels take less memory, but lose the guarantee.", valid.count, 1, "cutting")
    compress: str = row(ALGORITHM, "greedy|threshold|sample", "How a block is reduced to its core-set, the items kept from it. sample is for core-sets smaller than k.", default="greedy", traits="cutting")
    epsilon: float = row(ALGORITHM, "E", "The step of threshold greedy, at most 0.5.", partial(valid.number, least=1e-9, most=0.5, strict=False), 0.1)
    coreset_size: int | None = row(ALGORITHM, "N", "Items kept from each block: by default k, or ⌈3.83k⌉ for pseudo-greedy.", valid.count, traits="cutting")
    multiplicity: int = row(ALGORITHM, "C", "Send each item to C blocks. It needs a shuffle.", valid.count, 1, "cutting")
    finish: str = row(ALGORITHM, "polish|greedy|pseudo-greedy", "How the picks are chosen from the core-sets. polish runs greedy, and then swaps picks for better ones.", default="polish")

    cost_column: str | None = role_row(CONSTRAINTS, "cost")
    budget: float | None = row(CONSTRAINTS, "COST", "The most that the picks may cost together.", valid.number, traits="problem")
    group_column: str | None = role_row(CONSTRAINTS, "group")
    per_group: int | None = row(CONSTRAINTS, "N", "The most picks from any one group, or a share of each group such as 10%.", valid.count, traits="problem")
    group_percent: float | None = None
    """`per_group` as a share, which is how it is kept until the groups have been counted."""
    min_per_group: int | None = row(CONSTRAINTS, "N", "The fewest picks from each group. A smaller group is picked whole.", valid.count, traits="problem")
    score_column: str | None = role_row(CONSTRAINTS, "score")
    score_weight: float = row(CONSTRAINTS, "W", "What one unit of score is worth, in units of the objective. With auto, a trial run finds a weight at which both have a say.", partial(valid.number, strict=False), 1.0, "problem")
    auto_score_weight: bool = False
    """Whether a trial is still to find `score_weight`."""
    weight_column: str | None = role_row(CONSTRAINTS, "weight")
    label_column: str | None = role_row(CONSTRAINTS, "label")
    # fmt: on

    @staticmethod
    def of(**given: Any) -> "Options":
        """Options from keywords as users write them. None means the default."""
        values: dict[str, Any] = {}
        for name, value in given.items():
            if name not in TABLE and name != "percent":
                raise unknown("option", name, TABLE)
            if value is not None:
                values.update(_read_option(name, value))
        if values.keys() >= {"until", "cost_column"}:
            values.setdefault("budget", _NO_LIMIT)
        options = Options(**values)
        options._check_together()
        return options

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        defaults = vars(Options())
        return {name: getattr(self, name) for name in defaults if getattr(self, name) != defaults[name]}

    @property
    def terms(self) -> tuple[Term, ...]:
        """What a batch's data columns are for, one term each."""
        return self.mix or (Term(1.0, self.objective, self.column),)

    @property
    def roles(self) -> dict[Role, str]:
        """The column of each role that has one."""
        return {role: name for role in ROLES if (name := getattr(self, role.option)) is not None}

    def with_roles(self, roles: Mapping[Role, str | None]) -> "Options":
        """The same options with these roles in these columns. None takes a role away."""
        changes: dict[str, Any] = {role.option: name for role, name in roles.items()}
        return replace(self, **changes)

    def without_roles(self) -> "Options":
        """For reading records that cannot be picked, such as examples, which need only their data."""
        return self.with_roles(dict.fromkeys(ROLES))

    @property
    def constrained(self) -> bool:
        return self.budget is not None or self.per_group is not None or self.group_percent is not None

    @property
    def cleans_first(self) -> bool:
        """Where the input can be read twice. A stream can only drop what overlaps `against`."""
        return bool(self.clean or self.against or self.drop_outliers)

    @property
    def spendable(self) -> float:
        """The budget, with a margin that lets three items of 0.1 fit a budget of 0.3."""
        return math.inf if self.budget is None else self.budget * (1 + 1e-13)

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or cores or 1

    @property
    def memory_bytes(self) -> int:
        return self.memory or DEFAULT_MEMORY

    def _check_roles(self) -> None:
        if self.min_per_group:
            self._check_floor(self.min_per_group)
        limits = vars(self) | {"per_group": self.per_group or self.group_percent or self.min_per_group}
        for role in ROLES:
            if role.limit and (role in self.roles) == (limits[role.limit] is None):
                problem = phrase("{} and {} must be used together", mention(role.option), mention(role.limit))
                raise InputError(problem, "Pass both, or neither.")
        if self.score_column is None and (self.score_weight != 1 or self.auto_score_weight):
            raise InputError(
                phrase("{score_weight} needs a column of scores"), phrase("Name one with {score_column}.")
            )

    def _check_floor(self, floor: int) -> None:
        if self.group_column is None:
            problem = phrase("{min_per_group} needs a column of groups")
            raise InputError(problem, phrase("Name one with {group_column}."))
        if self.per_group and self.per_group < floor:
            raise InputError(
                phrase("{min_per_group} is above {per_group}"), "Lower the one or raise the other."
            )
        if self.budget is not None or self.until is not None:
            problem = phrase("{min_per_group} cannot be kept where {budget} or {until} ends the picking")
            raise InputError(problem, phrase("Limit the picks with {k}."))

    def _check_together(self) -> None:
        self._check_roles()
        if self.threshold and not self.cleans_first:
            raise InputError(phrase("{threshold} is for cleaning"), phrase("Pass {clean:True} too."))
        if self.mix and (self.objective is not None or self.column):
            hint = phrase("Leave out {objective} and {column}.")
            raise InputError(phrase("{mix} names its own objectives and columns"), hint)
        if self.k is None and self.percent is None and self.until is None and not self.constrained:
            raise InputError(
                "nothing says how many items to pick", phrase("Pass {k}, {until}, {budget} or {per_group}.")
            )
        if self.mix and self.like:
            problem = phrase("{like} cannot be used with {mix}")
            raise InputError(problem, phrase("Leave out {mix}, and name one column with {column}."))
        if (self.constrained or self.until or self.min_per_group) and (
            self.compress != "greedy" or self.finish == "pseudo-greedy" or self.coreset_size
        ):
            problem = phrase(
                "{compress}, {coreset_size} and {finish:pseudo-greedy} work only when k is the one limit"
            )
            raise InputError(
                problem, phrase("Leave them out when you pass {until}, {budget} or {per_group}.")
            )
        if self.multiplicity > 1 and not self.shuffle:
            problem = phrase("{multiplicity} needs a shuffle to send each item to several blocks")
            raise InputError(problem, phrase("Pass {shuffle:True}."))


TABLE: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Options) if each.metadata}


def _read_option(name: str, value: Any) -> dict[str, Any]:
    """The field that keeps what a user wrote, and its checked value."""
    text = value.strip() if isinstance(value, str) else ""
    if name == "percent":
        return {name: valid.number(mention("k"), value, most=100)}
    if name in _SHARE_FIELDS and text.endswith("%"):
        return {_SHARE_FIELDS[name]: valid.number(mention(name), text[:-1], most=100)}
    if name in _SHARE_FIELDS and re.fullmatch(r"0?\.\d*[1-9]\d*", str(value)):
        hint = phrase("For a share of the items, pass {}.", mention(name, f"{100 * float(value):g}%"))
        raise InputError(
            phrase("{} must be a whole number of at least 1, not {}", mention(name), value), hint
        )
    if name == "score_weight" and text == "auto":
        return {"auto_score_weight": True}
    return {name: TABLE[name].checked(mention(name), value)}


def with_trait(trait: str) -> tuple[str, ...]:
    return tuple(name for name, option in TABLE.items() if trait in option.traits.split())


def in_group(group: str) -> tuple[str, ...]:
    return tuple(name for name, option in TABLE.items() if option.group == group)


FOR_CLEANING = ("threshold", "against", "drop_outliers", *in_group(INPUT), "memory", "workers")
"""The options that `clean` takes."""
FOR_EMBEDDING = (*(name for name in in_group(INPUT) if name != "embed"), "memory", "workers")
"""The options that making vectors takes."""
SCORING = (
    "objective",
    "params",
    "like",
    *in_group(INPUT),
    *in_group(PREPARING),
    "weight_column",
    "label_column",
    "seed",
    "memory",
    "workers",
)
"""The options that decide the value of a subset, which are those that `evaluate` takes."""
