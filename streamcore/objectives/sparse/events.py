"""events: how many kinds of event the picked lines of a log show."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from streamcore.errors import InputError
from streamcore.items.columns import Column, Ragged
from streamcore.logs.tokens import KIND, OLD_KIND, as_templates, hash_kinds, is_template
from streamcore.objectives.base import Fault, Objective, OracleContext
from streamcore.objectives.oracles import Oracle
from streamcore.objectives.sparse.coverage import Coverage


class Events(Objective):
    """The number of templates among the picks. Its engine first joins those that differ only in a name."""

    name = "events"
    wants = "log lines"
    kinds = (KIND, OLD_KIND)
    default_for = (KIND, OLD_KIND)
    meaning = "how many kinds of event the picked lines show"
    whole_numbers = True
    ample_block = 2**15
    parameters = ("mask",)

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        # The readers apply it. It is noted here so that only runs with the same mask are merged.
        if "mask" in params:
            if not isinstance(params["mask"], str):
                raise InputError("mask must be a regular expression, given as a string.")
            self.params["mask"] = params["mask"]

    def faults(self, column: Column) -> Iterator[Fault]:
        if isinstance(column, Ragged) and column.kind in self.kinds:
            is_sound = is_template(column) if column.kind == KIND else np.diff(column.offsets) > 0
            yield Fault(np.flatnonzero(~is_sound), "its template is damaged")

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        kinds = hash_kinds(as_templates(column))
        return Coverage({}).oracle(Ragged("sets", np.arange(len(kinds) + 1), kinds), context)
