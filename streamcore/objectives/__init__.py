"""The objectives, by name. A new one is one file, and one line in `OBJECTIVES`."""

from typing import Any


def wants(objective: Any) -> str | None:
    """What a term's objective reads: "sets", "rows", "vectors", "objects", or None to follow the data."""
    if objective is None:
        return None
    return {
        "coverage": "sets",
        "cut": "sets",
        "features": "rows",
        "exemplars": "vectors",
        "logdet": "vectors",
    }.get(objective, "objects")
