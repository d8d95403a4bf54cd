"""From the batches of cleaning's first pass to the first messages of its steps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamcore.cleaning.by_meaning import COSINE_THRESHOLD, ByMeaning
from streamcore.cleaning.by_wording import WORDING_THRESHOLD, ByWording
from streamcore.cleaning.exchange import Mail
from streamcore.cleaning.steps import Arrivals, Cleaner, hash_rows
from streamcore.cleaning.verdicts import EMPTY, NO_MATCH, OVERLAP, Verdicts
from streamcore.cleaning.words import byte_fingerprints
from streamcore.connectors.stages.references import Contents, References
from streamcore.connectors.text.folding import find_blank, fold
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.pipelines.job import Job


@dataclass(frozen=True)
class Inspector:
    """It makes the first messages of `Cleaner` from the batches of a first pass. Workers get it as code."""

    cleaner: Cleaner
    references: References | None

    @staticmethod
    def of(job: Job, head: Batch) -> "Inspector":
        """`job` is the user's, and `head` any batch of its first pass."""
        options = job.options
        if not head.numbered:
            raise InputError("a graph's nodes cannot be cleaned", "Pick among them without cleaning.")
        contents = Contents.of(head)
        method: ByWording | ByMeaning | None = None
        if contents.vectors is not None:
            method = ByMeaning(options.threshold or COSINE_THRESHOLD)
        elif options.drop_outliers:
            hint = phrase("For texts pass {embed:True}, and otherwise name the vectors with {column}.")
            raise InputError(phrase("{drop_outliers} needs vectors"), hint)
        elif contents.texts is not None:
            method = ByWording(options.threshold or WORDING_THRESHOLD)
        elif options.threshold:
            problem = phrase(
                "{threshold} is for texts and vectors, but these records can only be equal or not"
            )
            raise InputError(problem, phrase("Leave it out, or name a column of text with {column}."))
        references = None
        if options.against:
            references = References(options, job.embedder if options.embed else None)
            references.require_comparable(contents)
        return Inspector(Cleaner(method, options.drop_outliers or 0), references)

    def admit(self, batch: Batch) -> Iterator[tuple[int, Mail]]:
        contents = Contents.of(batch)
        texts, vectors, exact = contents
        is_empty = np.zeros(len(batch), bool)
        folded = None
        if vectors is not None:
            is_empty |= ~vectors.any(axis=1)
            exact = hash_rows(vectors)
        if texts is not None:
            folded = fold(texts)
            is_empty |= find_blank(texts, folded)
            exact = byte_fingerprints(texts.offsets, texts.values)
        assert exact is not None
        dropped = [Verdicts.of(batch.keys[is_empty], EMPTY)]
        if self.references:
            matches, similarities = self.references.find(contents, folded)
            rows = np.flatnonzero((matches != NO_MATCH) & ~is_empty)
            dropped.append(Verdicts.of(batch.keys[rows], OVERLAP, matches[rows], similarities[rows]))
        compared = folded if vectors is None else vectors
        return self.cleaner.admit(Arrivals(batch.keys, exact, compared, Verdicts.in_order(dropped)))
