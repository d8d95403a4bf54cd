"""Checks on what comes from outside. A right checksum does not prove that we wrote it, and kernels do not
check their indices. Each raises ValueError, or whatever Python raises for a value of the wrong type."""

from typing import Any, TypeGuard

import numpy as np

from streamcore.algorithms.sample import Sample, sampled_columns
from streamcore.engines.core_sets import CoreSet, OwnAnswer
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged
from streamcore.objectives.choice import unresolved_parameters
from streamcore.objectives.faults import faults
from streamcore.plan import Plan
from streamcore.roles import ROLES


def check_counts(*counts: Any) -> None:
    _require(all(isinstance(count, int) and 0 <= count < 2**56 for count in counts), "a count")


def check_plan(plan: Plan) -> None:
    options = plan.options
    blank = plan.blank
    check_counts(plan.picks - 1)
    _require(isinstance(blank, Batch) and not len(blank) and options.percent is None, "the plan")
    _require(all(isinstance(name, str) for names in plan.names for name in names), "the names")
    for role in ROLES:
        if role.limit:
            _require((role in blank.roles) == bool(getattr(options, role.limit)), "a limit")
    _require(not unresolved_parameters(plan.objectives, options.scale), "a parameter")
    if plan.initial is not None:
        _check_data(plan.initial, plan)
    for name, examples in zip((options.like, options.unlike), plan.examples, strict=True):
        if name:
            _require(examples, "the examples")
        if examples:
            _check_data(examples, plan)


def check_items(items: Batch, plan: Plan) -> None:
    _check_data(items, plan)
    for role in ROLES:
        _require((role in items.roles) == (role in plan.blank.roles), f"the items' {role.field}")
    _require(items.numbered is plan.blank.numbered, "the items' keys")


def check_core_set(core_set: CoreSet, plan: Plan) -> None:
    provenance = core_set.provenance
    *counts, totals = provenance
    check_counts(*counts)
    _require(totals is None or -np.inf < totals.least_score <= 0 <= totals.weight < np.inf, "the totals")
    for items, solutions, member_counts, reach, shifts in core_set.parts:
        _require(reach is None or 0 <= reach < np.inf, "a radius")
        check_items(items, plan)
        for picks in solutions:
            _require(_is_array(picks, "i", len(picks)) and len(np.unique(picks)) == len(picks), "a solution")
            _require(((picks >= 0) & (picks < len(items))).all(), "a solution")
        if plan.sampled:
            _require(
                _is_array(member_counts, "f", len(items)) and np.isfinite(member_counts).all(), "the weights"
            )
        if shifts is not None:
            shape = int(np.sum(np.asarray(member_counts) > 0)), items.vectors.shape[1]
            _require(_is_array(shifts, "f", *shape) and np.isfinite(shifts).all(), "the means")
    if core_set.own_answer is not None:
        _check_answer(core_set.own_answer)
    if core_set.random_baseline is not None:
        _check_data(core_set.random_baseline, plan)
    _require((core_set.sample is not None) == (plan.sampled and provenance.items > 0), "the sample")
    if core_set.sample:
        _check_sample(core_set.sample, plan)


def _check_answer(answer: OwnAnswer) -> None:
    count = len(answer.keys)
    _require(_is_array(answer.keys, "i", count) and len(np.unique(answer.keys)) == count, "the answer")
    for numbers in (answer.gains,) if answer.weights is None else (answer.gains, answer.weights):
        _require(_is_array(numbers, "f", count) and np.isfinite(numbers).all(), "the answer")
    _require(all(each is None or 0 <= each < np.inf for each in (answer.loss, answer.reached)), "the answer")
    _require(isinstance(answer.request, list | tuple) and isinstance(answer.estimated, bool), "the answer")


def _check_sample(sample: Sample, plan: Plan) -> None:
    widths = [matrix.shape[1] for matrix in sampled_columns(plan.blank, plan)]
    _require(isinstance(sample.limit, int) and 0 <= sample.limit < 2**64, "the sample")
    _require(len(sample.smallest(1).hashes), "the sample")
    for hashes, matrices, weights in sample.pieces:
        if plan.blank.weight is None:
            _require(weights is None, "the sample")
        else:
            _require(_is_array(weights, "f", len(hashes)) and (weights >= 0).all(), "the sample")
        _require(hashes.dtype == np.uint64 and hashes.ndim == 1, "the sample")
        for rows, box, width in zip(matrices, sample.extents, widths, strict=True):
            _require(
                _is_array(rows, "iuf", len(hashes), width) and _is_array(box, "f", 2, width), "the sample"
            )
            _require(((box[0] <= rows) & (rows <= box[1])).all(), "the sample")


def _check_data(items: Batch, plan: Plan) -> None:
    _require(isinstance(items, Batch) and items.shape == plan.blank.shape, "the items' form")
    sparse = (column for column in items.data if isinstance(column, Ragged) and column.kind == "sparse")
    _require(all(column.weights is not None for column in sparse), "the items' numbers")
    _require(not faults(items, plan.options), "the items' numbers")


def _is_array(array: Array | None, kinds: str, *shape: int) -> TypeGuard[Array]:
    return isinstance(array, np.ndarray) and array.dtype.kind in kinds and array.shape == shape


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} cannot be right")
