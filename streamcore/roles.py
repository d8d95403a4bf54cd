"""The table of roles. A role is one value that an item carries beside its data, such as its cost.

A row gives the option that names the column, the field of `Batch`, how every reader fills it, its checks and
its stored key. docs/internals/extending.md shows how to add one.

The options are built from this table, so it imports no numpy: `--help` would have to wait for it.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple


class Holds(Enum):
    """What a role's column holds, and so how it is read."""

    NAME = auto()
    """int64 if all the names are integers, and otherwise `Ragged` UTF-8."""
    NUMBER = auto()
    """float64."""
    CATEGORY = auto()
    """uint64: the element of the category's name."""
    CLASS = auto()
    """The same, but `NO_CLASS` where a record has none."""
    TEXT = auto()
    """`Ragged` UTF-8, which is empty where a record has none. The first three kinds must not be missing."""


NO_CLASS = 2**63
"""No integer is this element, since those of so many digits are hashed."""


class Role(NamedTuple):
    """A row of the table. Its name is stored, so it must never change."""

    name: str
    holds: Holds
    help: str
    """The help of its option."""
    limit: str | None = None
    """The option that must be passed together with the column."""
    accepts: Callable[[Any], Any] | None = None
    """For numbers: which ones in an array are valid. They must be finite in any case."""
    complaint: str = "is not a finite number"
    """What an error says of a number that is not valid."""

    @property
    def option(self) -> str:
        """The option that names its column."""
        return f"{self.name}_column"

    @property
    def field(self) -> str:
        """The field of `Batch` that holds it."""
        return "ids" if self.name == "id" else self.name


def _is_positive(numbers: Any) -> Any:
    return numbers > 0


def _is_weight(numbers: Any) -> Any:
    return (numbers >= 0) & (numbers <= 1e30)


ROLES = (
    Role("id", Holds.NAME, "The column that names the items. By default ids are record numbers from 0."),
    Role(
        "cost",
        Holds.NUMBER,
        "The column of costs, for a budget or for the cheapest picks that reach a share.",
        limit="budget",
        accepts=_is_positive,
        complaint="is not a number above 0",
    ),
    Role("group", Holds.CATEGORY, "The column of groups, for quotas.", limit="per_group"),
    Role("score", Holds.NUMBER, "A column of quality scores, which are added to the value."),
    Role(
        "weight",
        Holds.NUMBER,
        "A column of weights. For exemplars, a record of weight 3 counts as three copies would.",
        accepts=_is_weight,
        complaint="is not a number from 0 to 1e30",
    ),
    Role(
        "label",
        Holds.CLASS,
        "A column of classes, which is empty where a record has none yet. select picks the best records "
        "to label next. evaluate measures how good a model the subset trains.",
    ),
)
ROLE_NAMED = {role.name: role for role in ROLES}
VALUE_ROLES = tuple(role for role in ROLES if role.holds is not Holds.NAME)
"""The roles that say something about an item, which are all but its id."""


def add_fields(defaults: dict[str, Any]) -> Callable[[type[Any]], Any]:
    """A decorator to put below `@dataclass`. It appends those of these fields that the class lacks.

    `Batch` and `Options` get a field for each role in this way. They spell a field out only where code reads
    it by name, so that the type checker knows it.
    """

    def decorate(cls: type[Any]) -> Any:
        for name, default in defaults.items():
            if name not in cls.__annotations__:
                cls.__annotations__[name] = Any
                setattr(cls, name, default)
        return cls

    return decorate
