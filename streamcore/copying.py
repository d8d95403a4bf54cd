"""Copying many short runs of an array, which is most of the work of a shuffle."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from streamcore.kernels import loop

_STEP = 64


def _copy_step(typing: Any, out: Any, to: Any, source: Any, start: Any) -> Any:
    """out[to:to + 64] = source[start:start + 64], as a few vector instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        places = []
        for i in (0, 2):
            array, at = (
                context.make_array(signature.args[i])(context, builder, arguments[i]),
                arguments[i + 1],
            )
            for index in (at, builder.add(at, at.type(_STEP - 1))) if context.enable_boundscheck else ():
                cgutils.do_boundscheck(context, builder, index, array.nitems, 0)
            places.append(builder.gep(array.data, [at]))
        cgutils.raw_memcpy(builder, *places, cgutils.intp_t(_STEP), 1)

    return types.none(out, types.int64, source, types.int64), generate


copy_step = intrinsic(_copy_step)


@loop
def copy_runs(
    source: NDArray[np.uint8], starts: NDArray[Any], offsets: NDArray[Any], width: int, out: NDArray[np.uint8]
) -> None:
    """Whole steps spare a loop whose length cannot be predicted. The next run overwrites the excess."""
    for i in range(len(starts)):
        start, to, stop = starts[i] * width, offsets[i] * width, offsets[i + 1] * width
        if start + stop - to + _STEP <= len(source) and stop + _STEP <= len(out):
            for done in range(0, stop - to, _STEP):
                copy_step(out, to + done, source, start + done)
        else:
            for done in range(stop - to):
                out[to + done] = source[start + done]
