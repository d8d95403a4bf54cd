"""Pieces of kernels that work on sixteen numbers at once, which numba's compiler does not find by itself.

They are written in LLVM's own vector types, which it translates for any processor. Their floating-point
operations are never fused or reordered, so every processor gives the same bits.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import llvmlite.binding
import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import StarArgTuple
from numba.extending import intrinsic

from streamcore.compute.kernels import Array, Function

LANES = 16
RUN = 64
LIST_LENGTHS = (1, 4, 8, 16, 24)


def _has_wide_registers() -> bool:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return "+avx512bw" in features


ROWS = 12 if _has_wide_registers() else 5
"""How many rows are multiplied at once. Their running sums must all fit in the processor's registers."""

_INDEX = ir.IntType(64)
_WHOLE = ir.IntType(32)
_WHOLES = ir.VectorType(_WHOLE, LANES)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _Writer:
    """Writes the instructions of one piece. Arrays are known by the address of their first number."""

    def __init__(self, context: Any, builder: Any, kinds: Any, values: Any) -> None:
        self.builder = builder
        self.arguments = []
        self._lengths = {}
        for kind, value in zip(kinds, values, strict=True):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                value = array.data
                self._lengths[value] = cgutils.unpack_tuple(builder, array.shape)[-1]
            self.arguments.append(value)

    def at(self, array: Any, index: Any) -> Any:
        return self.builder.gep(array, [_INDEX(index) if isinstance(index, int) else index])

    def row(self, matrix: Any, index: Any) -> Any:
        return self.at(matrix, self.builder.mul(self.width(matrix), index))

    def width(self, array: Any) -> Any:
        return self._lengths[array]

    def load(self, address: Any, lanes: Any) -> Any:
        return self.builder.load(self.builder.bitcast(address, lanes.as_pointer()), align=4)

    def store(self, vector: Any, address: Any) -> None:
        self.builder.store(vector, self.builder.bitcast(address, vector.type.as_pointer()), align=4)

    def repeat(self, number: Any, lanes: int = LANES) -> Any:
        empty = ir.Constant(ir.VectorType(number.type, lanes), None)
        return self.choose(self.builder.insert_element(empty, number, _WHOLE(0)), [0] * lanes)

    def choose(self, vector: Any, lanes: Any, other: Any = None) -> Any:
        """Some lanes of the vector, which is continued by the other."""
        chosen = ir.Constant(ir.VectorType(_WHOLE, len(lanes)), list(lanes))
        return self.builder.shuffle_vector(vector, vector if other is None else other, chosen)

    def lesser(self, left: Any, right: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered("<", left, right), left, right)

    def multiply_pairs(self, left: Any, right: Any) -> Any:
        """Each lane holds two 16-bit numbers. This is one instruction on most processors."""
        halves = ir.VectorType(ir.IntType(16), 2 * LANES)
        widened = ir.VectorType(_WHOLE, 2 * LANES)
        factors = [self.builder.sext(self.builder.bitcast(each, halves), widened) for each in (left, right)]
        products = self.builder.mul(*factors)
        even = self.choose(products, range(0, 2 * LANES, 2))
        odd = self.choose(products, range(1, 2 * LANES, 2))
        return self.builder.add(even, odd)


def _piece(result: Any, write: Callable[..., Any]) -> Callable[[Function], Function]:
    """Let kernels call a function that has only a signature. `write` gives its instructions."""

    def declare(declared: Function) -> Function:
        def typed(typing: Any, *kinds: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                writer = _Writer(context, builder, kinds, cgutils.unpack_tuple(builder, values[0]))
                return write(writer, *writer.arguments)

            return result(StarArgTuple.from_types(kinds)), generate

        typed.__name__ = declared.__name__
        return cast(Function, intrinsic(typed))

    return declare


def _write_distances(
    w: _Writer,
    codes: Any,
    scales: Any,
    rows: Any,
    panels: Any,
    panel_scales: Any,
    panel: Any,
    out: Any,
    at: Any,
) -> None:
    builder = w.builder
    positions = [builder.load(w.at(rows, r)) for r in range(ROWS)]
    starts = [w.row(codes, position) for position in positions]
    totals = [cgutils.alloca_once_value(builder, ir.Constant(_WHOLES, None)) for _ in range(ROWS)]
    columns = w.row(panels, panel)
    with cgutils.for_range(builder, w.width(codes)) as pair:
        targets = w.load(w.at(columns, builder.mul(pair.index, _INDEX(LANES))), _WHOLES)
        for start, total in zip(starts, totals, strict=True):
            own = w.repeat(builder.load(w.at(start, pair.index)))
            builder.store(builder.add(builder.load(total), w.multiply_pairs(own, targets)), total)
    target_steps = w.load(w.row(panel_scales, panel), _FLOATS)
    target_norms = w.load(w.at(w.row(panel_scales, panel), LANES), _FLOATS)
    for r, (position, total) in enumerate(zip(positions, totals, strict=True)):
        step, norm = (w.repeat(builder.load(w.at(w.row(scales, position), i))) for i in range(2))
        products = builder.fmul(
            builder.sitofp(builder.load(total), _FLOATS), builder.fmul(step, target_steps)
        )
        distances = builder.fsub(builder.fadd(norm, target_norms), builder.fadd(products, products))
        w.store(distances, w.at(w.row(out, _INDEX(r)), at))


@_piece(types.void, _write_distances)
def measure_panel(
    codes: Array,
    scales: Array,
    rows: Array,
    panels: Array,
    panel_scales: Array,
    panel: int,
    out: Array,
    at: int,
) -> None:
    """Write the squared distances from `ROWS` coded rows to one panel into out[:, at : at + LANES]."""
    raise NotImplementedError


def _write_below(w: _Writer, row: Any, at: Any, stop: Any, limit: Any) -> Any:
    builder = w.builder
    bits = _INDEX(0)
    last = builder.sub(stop, _INDEX(LANES))
    for offset in range(0, RUN, LANES):
        start = builder.add(at, _INDEX(offset))
        is_inside = builder.icmp_signed("<=", start, last)
        numbers = w.load(w.at(row, builder.select(is_inside, start, last)), _FLOATS)
        below = builder.bitcast(builder.fcmp_ordered("<", numbers, w.repeat(limit)), ir.IntType(LANES))
        shifted = builder.shl(builder.zext(below, _INDEX), _INDEX(offset))
        bits = builder.or_(bits, builder.select(is_inside, shifted, _INDEX(0)))
    return bits


@_piece(types.int64, _write_below)
def lanes_below(row: Array, at: int, stop: int, limit: float) -> int:
    """A bit for each of row[at:stop][:RUN] that is below a float32. Both ends are multiples of `LANES`."""
    raise NotImplementedError


def _write_enough(w: _Writer, row: Any, stop: Any, count: Any) -> Any:
    builder = w.builder
    held = cgutils.alloca_once_value(builder, w.load(row, _FLOATS))
    with cgutils.for_range_slice(builder, _INDEX(LANES), stop, _INDEX(LANES)) as (at, _):
        builder.store(w.lesser(builder.load(held), w.load(w.at(row, at), _FLOATS)), held)
    # Each lane has its least number. Those that are not above `count` of them, themselves included, go.
    with builder.if_then(builder.icmp_signed(">", count, _INDEX(1))):
        minima = builder.load(held)
        ranks = ir.Constant(_WHOLES, None)
        for lane in range(LANES):
            is_above = builder.fcmp_ordered(">=", minima, w.choose(minima, [lane] * LANES))
            ranks = builder.add(ranks, builder.zext(is_above, _WHOLES))
        too_low = builder.icmp_signed("<", ranks, w.repeat(builder.trunc(count, _WHOLE)))
        builder.store(builder.select(too_low, ir.Constant(_FLOATS, [math.inf] * LANES), minima), held)
    least = builder.load(held)
    while (half := least.type.count // 2) > 0:
        least = w.lesser(w.choose(least, range(half)), w.choose(least, range(half, 2 * half)))
    return builder.extract_element(least, _WHOLE(0))


@_piece(types.float32, _write_enough)
def enough_for(row: Array, stop: int, count: int) -> float:
    """A low number that `count` of row[:stop] do not exceed. For a count of 1 it is the least of them."""
    raise NotImplementedError


def _write_insert(w: _Writer, distances: Any, targets: Any, distance: Any, target: Any) -> None:
    builder = w.builder
    for length in LIST_LENGTHS:
        with builder.if_then(builder.icmp_signed("==", w.width(distances), _INDEX(length))):
            held = w.load(distances, ir.VectorType(ir.FloatType(), length))
            stays = builder.fcmp_ordered("<=", held, w.repeat(distance, length))
            # A lane that does not stay takes the new entry if the lane before it stays, and else that lane's.
            earlier = [length, *range(length - 1)]
            is_first_to_go = w.choose(stays, earlier, ir.Constant(stays.type, [1] * length))
            for array, new in ((distances, distance), (targets, target)):
                old = w.load(array, ir.VectorType(new.type, length))
                moved = builder.select(is_first_to_go, w.repeat(new, length), w.choose(old, earlier))
                w.store(builder.select(stays, old, moved), array)


@_piece(types.void, _write_insert)
def insert_in_order(distances: Array, targets: Array, distance: float, target: int) -> None:
    """Put a float32 and an int32 into a sorted list of one of the `LIST_LENGTHS`. Its last entry goes."""
    raise NotImplementedError


def _write_lowest_bit(w: _Writer, bits: Any) -> Any:
    return w.builder.cttz(bits, ir.IntType(1)(1))


@_piece(types.int64, _write_lowest_bit)
def lowest_bit(bits: int) -> int:
    """The place of the lowest bit that is set."""
    raise NotImplementedError
