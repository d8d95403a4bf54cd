"""Roles, for the formats that hold nothing but numbers."""

import numpy as np

from streamcore.connectors.formats.scanning.decimals import elements_of
from streamcore.items.columns import Array, Ragged
from streamcore.objectives.faults import Fault
from streamcore.roles import NO_CLASS, Holds, Role


def role_from_numbers(role: Role, numbers: Array) -> tuple[Array | Ragged, list[Fault]]:
    """The role's column, and the rows whose number cannot stand for it. NaN is a missing value."""
    with np.errstate(all="ignore"):
        if role.holds is Holds.NUMBER:
            return numbers.astype(np.float64), []
        if role.holds is Holds.NAME:
            names = numbers.astype(np.int64)
            reason = f"the {role.name} is not a whole number below 2^63"
            return names, [Fault(np.flatnonzero(names != numbers), reason)]
    if role.holds is Holds.CLASS:
        return np.where(np.isnan(numbers), np.uint64(NO_CLASS), elements_of(numbers)), []
    if role.holds is Holds.CATEGORY:
        return elements_of(numbers), [Fault(np.flatnonzero(np.isnan(numbers)), f"the {role.name} is missing")]
    texts = (b"" if np.isnan(number) else str(number).removesuffix(".0").encode() for number in numbers)
    return Ragged.of_bytes(texts, "strings"), []
