"""Copying many short runs of an array, which is most of the work of a shuffle."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from streamcore.compute.kernels import loop

_STEP = 64
_AHEAD = 24


def _copy_step(typing: Any, out: Any, to: Any, source: Any, start: Any) -> Any:
    """out[to:to + 64] = source[start:start + 64], as a few vector instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        places = []
        for i in (0, 2):
            array = context.make_array(signature.args[i])(context, builder, arguments[i])
            at = arguments[i + 1]
            if context.enable_boundscheck:
                for index in (at, builder.add(at, at.type(_STEP - 1))):
                    cgutils.do_boundscheck(context, builder, index, array.nitems, 0)
            places.append(builder.gep(array.data, [at]))
        cgutils.raw_memcpy(builder, *places, cgutils.intp_t(_STEP), 1)

    return types.none(out, types.int64, source, types.int64), generate


def _prefetch(typing: Any, source: Any, start: Any) -> Any:
    """Ask for source[start] to be brought into the cache. Any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        for_reading_data = [cgutils.int32_t(flag) for flag in (0, 3, 1)]
        operands = [builder.gep(array.data, [arguments[1]]), *for_reading_data]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [operands[0].type], kind), operands)

    return types.none(source, types.int64), generate


copy_step = intrinsic(_copy_step)
prefetch = intrinsic(_prefetch)


@loop
def copy_runs(
    source: NDArray[np.uint8], starts: NDArray[Any], offsets: NDArray[Any], width: int, out: NDArray[np.uint8]
) -> None:
    """Copy 64 bytes at a time, which is quicker than an exact loop. The next run overwrites any excess."""
    for i in range(len(starts)):
        later = starts[min(i + _AHEAD, len(starts) - 1)] * width
        prefetch(source, later)
        prefetch(source, later + _STEP)
        start = starts[i] * width
        to = offsets[i] * width
        stop = offsets[i + 1] * width
        if start + stop - to + _STEP <= len(source) and stop + _STEP <= len(out):
            for done in range(0, stop - to, _STEP):
                copy_step(out, to + done, source, start + done)
        else:
            for done in range(stop - to):
                out[to + done] = source[start + done]
