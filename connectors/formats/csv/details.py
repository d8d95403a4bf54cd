"""What a layout keeps of delimited text."""

from dataclasses import dataclass

from streamcore.connectors.formats.layout import FormatDetails


@dataclass(frozen=True)
class CsvDetails(FormatDetails):
    """What it takes to read the picks' records again. A field is None if an older state lacks it."""

    delimiter: str | None = None
    quoting: int | None = None
    marks: str | None = None
    """The decimal marks."""
    extension: str | None = None
    """That of the input's name."""
