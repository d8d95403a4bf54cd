"""What `streamcore.clean` gives."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Cleaned:
    """The records that stay, and a reason for each that goes."""

    ids: list[int | str] = field(repr=False)
    """The kept records, in their own order: positions from 0, or the values of `id_column`."""
    dropped: list[dict[str, Any]] = field(repr=False)
    """A dict for each dropped record, with its `id`, `reason`, `match` and `similarity`."""
    counts: dict[str, int]
    """How many records were dropped for each reason."""
    compared_by: str
    """"wording", "cosine", or "equality" where records are neither texts nor vectors."""
    threshold: float | None
    """The similarity from which two records were near-copies."""
    skipped: int = 0
    """The bad records that `on_error="skip"` left out. They are in neither list."""
    notices: list[str] = field(default_factory=list)
    """What you should know about this run."""

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, as `--json` prints it."""
        return dict(vars(self))
