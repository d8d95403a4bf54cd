"""The certificate of a run on files, whose items may not fit in memory."""

from collections.abc import Iterable
from contextlib import closing

from streamcore.connectors.storage.shelf import Shelf
from streamcore.items.batch import Batch
from streamcore.results.answer import Answer, Progress, no_progress
from streamcore.results.certificate import certify
from streamcore.results.result import Result


def certify_files(answer: Answer, batches: Iterable[Batch], progress: Progress = no_progress) -> Result:
    with closing(Shelf(answer.plan.memory_share_bytes)) as shelf:
        return certify(answer, batches, shelf.keep, progress)
