"""The first items of a stream, from which the plan takes what the options leave open."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from streamcore.items.batch import Batch
from streamcore.objectives.choice import objectives_for, unresolved_parameters
from streamcore.options import Options

HEAD = 1024
"""How many first records fix the parameters that follow the data."""

_PICKS_UNTIL = 256  # A guess, where only `until` says how many to pick.


def unresolved(options: Options, batch: Batch) -> list[str]:
    """The parameters that would be taken from the first records. Where there are none, users give them."""
    return unresolved_parameters(objectives_for(options, batch.data), options.scale)


def needs_head(options: Options, batch: Batch) -> bool:
    """Whether the plan depends on the first `HEAD` items. If not, any batch will do for `Plan.of`."""
    has_count = options.k is not None or options.percent is not None
    return bool(unresolved(options, batch)) or options.budget is not None or not has_count


def peek(batches: Iterable[Batch], options: Options) -> tuple[Batch | None, Iterator[Batch]]:
    """The head that `Plan.of` needs (None if there are no items), and all the batches again."""
    rest = (batch for batch in batches if len(batch))
    seen = []
    count = 0
    for batch in rest:
        seen.append(batch)
        count += len(batch)
        if count >= HEAD or not needs_head(options, batch):
            break
    head = Batch.concat([batch[:HEAD] for batch in seen]) if seen else None
    return head, chain(seen, rest)


def expected_picks(options: Options, head: Batch) -> int:
    """How many picks the limits are likely to allow.

    It only sizes the blocks and samples, so a wrong guess costs time or memory but breaks no limit.
    """
    limits = [options.k]
    if options.budget is not None and head.cost is not None:
        # Picking by gain per cost favours cheap items, so the cheaper half gives the typical cost.
        typical_cost = np.sort(head.cost)[: len(head) // 2 + 1].mean()
        limits.append(int(min(2.0**40, options.budget / typical_cost)))
    elif options.k is None and options.per_group is not None and head.group is not None:
        limits.append(options.per_group * len(np.unique(head.group)))
    return max(1, min((limit for limit in limits if limit is not None), default=_PICKS_UNTIL))
