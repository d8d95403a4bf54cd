"""What a reader is told: the options, and what to make of each record."""

from dataclasses import dataclass

from streamcore.items.batch import Batch
from streamcore.objectives.choice import wants
from streamcore.objectives.faults import Fault, faults, general_faults
from streamcore.options import Options
from streamcore.validation import Term


@dataclass(frozen=True)
class ReaderOptions(Options):
    """Options as readers take them. They are never stored."""

    gives: str | None = None
    """What the data of a batch is to be, if not what the objective reads: "prose" for each record's text, as
    a `Ragged` of UTF-8, or "nothing" where only the records matter.

    Cleaning has more. "wording" is "prose" in which a missing text is an empty one, and "wording if any"
    falls back to "nothing". "cells" is one hash of a row's cells. "contents" is wording, vectors or cells,
    whichever a record is best known by."""
    chunk_bytes: int | None = None
    """How much to take in at a time, if that is not to follow the memory."""

    @staticmethod
    def for_reading(
        options: Options, gives: str | None = None, chunk_bytes: int | None = None
    ) -> "ReaderOptions":
        values = dict(vars(options))
        if gives is not None:
            # The objective reads what a later stage makes, so it has no say in how the records are read.
            values |= {"gives": gives, "objective": None, "params": {}}
        if chunk_bytes is not None:
            values["chunk_bytes"] = chunk_bytes
        return ReaderOptions(**values)

    @property
    def read_bytes(self) -> int:
        """How much a reader should take in at a time."""
        return self.chunk_bytes or max(2**16, min(2**22, self.memory_bytes // (64 * self.threads)))

    @property
    def gives_text(self) -> bool:
        """For a format whose record is a line of text."""
        return self.gives in ("prose", "wording", "wording if any", "contents")

    def wants(self, term: Term | None = None) -> str | None:
        """What to make of a term's columns: `gives`, what its objective reads, or None to follow the data."""
        return self.gives or wants(self.objective if term is None else term.objective)

    def faults(self, batch: Batch) -> list[Fault]:
        """The items that cannot be used, as far as a reader can tell."""
        return general_faults(batch, self) if self.gives else faults(batch, self)
