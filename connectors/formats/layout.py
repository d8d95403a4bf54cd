"""What an input holds, and all that is needed to write picks from it. States and Kafka's journal store it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

from streamcore.connectors.formats import format_named

Value = TypeVar("Value")


@dataclass(frozen=True)
class FormatDetails:
    """What one format needs in order to write its records again. A format declares that in a subclass.

    The fields are stored under their names and in their order, but for those that are None. So they must not
    be renamed, and they hold plain msgpack values, with lists for sequences.
    """

    @classmethod
    def of(cls, layout: "Layout") -> Self:
        """The layout's details, which must be of this class."""
        if not isinstance(layout.format_details, cls):
            raise TypeError(f"the format {layout.format} has no {cls.__name__}")
        return layout.format_details

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{field.name: stored[field.name] for field in fields(cls) if field.name in stored})


@dataclass(frozen=True)
class Layout:
    """An input's format and columns."""

    format: str
    description: str
    """The format and the columns used, for the summary: 'csv, columns "x", "y"'."""
    header: bytes = b""
    """What is printed above the records, with its line end."""
    columns: tuple[str, ...] = ()
    """The inputs of one run must agree on these."""
    format_details: FormatDetails = FormatDetails()
    """Of the class that the format names as its `details_type`."""
    choice: dict[str, Any] | None = None
    """For a table: the columns that are read, as `Columns.to_dict` gives them."""
    names: Sequence[Sequence[str]] = ()
    """For a table: what `Columns.names` gives, which are the names of each term's numbers.

    It is an empty list, which is stored, for any input whose vectors came from another file."""

    def to_dict(self) -> dict[str, Any]:
        details = self.format_details.to_dict()
        if self.choice is not None:
            details = {"names": self.names, "choice": self.choice, **details}
        elif self.names == []:
            details["names"] = self.names
        return {
            "format": self.format,
            "description": self.description,
            "header": self.header,
            "columns": list(self.columns),
            "details": details,
        }

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> "Layout":
        details = stored["details"]
        return Layout(
            stored["format"],
            stored["description"],
            stored["header"],
            tuple(stored["columns"]),
            format_named(stored["format"]).details_type.from_dict(details),
            details.get("choice"),
            details.get("names", ()),
        )


def required(detail: Value | None) -> Value:
    """A detail that this format always fills. Only a damaged state lacks it."""
    if detail is None:
        raise ValueError("the layout lacks a detail of its format")
    return detail
