"""What a kernel needs to read text many bytes at a time. LLVM picks the instructions for each processor."""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamcore.compute.kernels import inline
from streamcore.connectors.formats.scanning.characters import CARRIAGE_RETURN, LINE_FEED
from streamcore.items.columns import Array, frozen

BLOCK = 64

_WORD = ir.IntType(64)
_BYTES = ir.VectorType(ir.IntType(8), BLOCK)


def _load(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any, size: int) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    at = arguments[1]
    if context.enable_boundscheck:
        for index in (at, builder.add(at, _WORD(size - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems, 0)
    return builder.load(builder.bitcast(builder.gep(array.data, [at]), kind.as_pointer()), align=1)


def _word(typing: Any, text: Any, at: Any) -> Any:
    """text[at:at + 8], with the first byte lowest."""

    def generate(*call: Any) -> Any:
        loaded = _load(*call, _WORD, 8)  # type: ignore[call-arg]
        return loaded if sys.byteorder == "little" else call[1].bswap(loaded)

    return types.uint64(text, types.int64), generate


def _between(typing: Any, text: Any, at: Any, low: Any, high: Any) -> Any:
    """A mask whose bit i says whether low <= text[at + i] <= high, for a block of 64 bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def spread(byte: Any) -> Any:
            one = builder.insert_element(_BYTES(ir.Undefined), byte, _WORD(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), BLOCK)(None))

        low, high = arguments[2:]
        above = builder.sub(_load(context, builder, signature, arguments, _BYTES, BLOCK), spread(low))
        mask = builder.bitcast(builder.icmp_unsigned("<=", above, spread(builder.sub(high, low))), _WORD)
        return mask if sys.byteorder == "little" else builder.bitreverse(mask)

    return types.uint64(text, types.int64, types.uint8, types.uint8), generate


def _lowest(typing: Any, mask: Any) -> Any:
    """The place of the lowest bit that is set, or 64."""
    return types.int64(types.uint64), lambda _, builder, __, x: builder.cttz(x[0], cgutils.false_bit)


def _ones(typing: Any, mask: Any) -> Any:
    """The number of bits that are set."""
    return types.int64(types.uint64), lambda _, builder, __, x: builder.ctpop(x[0])


def _zeros(typing: Any, mask: Any) -> Any:
    """The number of bits above the highest that is set."""
    return types.uint64(types.uint64), lambda _, builder, __, x: builder.ctlz(x[0], cgutils.false_bit)


def _high(typing: Any, left: Any, right: Any) -> Any:
    """The upper 64 bits of a product."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), _WORD)

    return types.uint64(types.uint64, types.uint64), generate


word, between, lowest, ones, zeros, high = map(intrinsic, (_word, _between, _lowest, _ones, _zeros, _high))


@inline
def matching(text: Array, at: int, byte: int) -> np.uint64:
    """A mask of the places in a block that hold this byte."""
    return between(text, at, byte, byte)  # type: ignore[no-any-return]


@inline
def line_ends(text: Array, at: int) -> np.uint64:
    """A mask of the places in a block that end a line: each LF, and each CR that no LF follows."""
    lone_returns = matching(text, at, CARRIAGE_RETURN) & ~matching(text, at + 1, LINE_FEED)
    return matching(text, at, LINE_FEED) | lone_returns


def pad_text(text: Array) -> Array:
    """A copy that ends with a line end and then zeros, so that a block can be read at any of its bytes."""
    copy = np.empty(len(text) + 2 * BLOCK, np.uint8)
    copy[: len(text)], copy[len(text) :] = text, 0
    if len(text) and text[-1] not in (LINE_FEED, CARRIAGE_RETURN):
        copy[len(text)] = LINE_FEED
    return frozen(copy)
