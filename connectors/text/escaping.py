"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Names and records may hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
