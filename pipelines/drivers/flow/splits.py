"""Our readers, one split of an input at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from streamcore.connectors.files.inputs import Chunk
from streamcore.connectors.files.listing import ListedFile
from streamcore.connectors.files.places import Opener
from streamcore.connectors.formats.base import Format, Parsed
from streamcore.connectors.source import Source, Split
from streamcore.connectors.tables.imputing import Imputer
from streamcore.items.batch import Batch
from streamcore.pipelines.job import Job


class NumberedSplit(NamedTuple):
    """A split, with all that a worker needs to read it."""

    input: int
    file: ListedFile
    start: int
    stop: int | None
    first_record: int = 0
    first_line: int = 0
    choice: dict[str, Any] | None = None
    """The columns with their statistics, in a table that needs those to fill its holes or to be scaled."""

    @staticmethod
    def from_fields(fields: Sequence[Any]) -> "NumberedSplit":
        input, file, *rest = fields
        return NumberedSplit(input, ListedFile(*file), *rest)


class WholeReader(Source):
    """All the inputs as one stream, of which it works out the statistics as `select` does."""

    def __init__(self, paths: Sequence[ListedFile], job: Job, opener: Opener | None) -> None:
        super().__init__(paths, job.options, opener, stages=job.stages)
        self._imputer = Imputer(self._imputer.columns, self._options, surveys=True)
        if job.vectors:
            self.layout = job.vectors.describe(self.layout)


class SplitReader(Source):
    """One input, read as the first input decides, without a look at any other. A graph is read as edges."""

    def __init__(self, first: ListedFile, task: NumberedSplit, job: Job, opener: Opener | None) -> None:
        files = [first, task.file] if task.input else [task.file]
        super().__init__(files, job.options, opener, task.choice, job.stages)
        self._imputer = Imputer(self._imputer.columns, self._options, surveys=False)
        if job.vectors:
            self.layout = job.vectors.describe(self.layout)
        self._task = task
        self._is_empty_shard = len(self._formats) < len(files)
        self.lines = 0
        """The lines that `part` has read."""

    @property
    def format(self) -> Format:
        return self._formats[-1]

    def tasks(self, size: int) -> list[NumberedSplit]:
        if self._is_empty_shard:
            return []
        return [NumberedSplit(self._task.input, self._task.file, *span) for span in self.format.splits(size)]

    def measure_part(self, task: NumberedSplit) -> tuple[int, int]:
        """Its records and lines, found without parsing them."""
        return self.measure(Split(len(self._formats) - 1, task.start, task.stop))

    def part(self, task: NumberedSplit) -> Iterator[Batch]:
        self.records = task.first_record
        return self._read_split(Split(len(self._formats) - 1, task.start, task.stop), task.first_line)

    def _map_chunks(
        self, format: Format, work: Callable[[Chunk], Any], split: Split
    ) -> Iterator[tuple[Chunk, Any]]:
        for chunk, outcome in super()._map_chunks(format, work, split):
            self.lines += outcome.lines if isinstance(outcome, Parsed) else 0
            yield chunk, outcome
