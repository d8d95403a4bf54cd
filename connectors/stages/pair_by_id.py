"""The stage that gives each record the vector with its id, wherever that stands in another input."""

from dataclasses import replace

import numpy as np

from streamcore.connectors.files.keyed_vectors import MISSING, KeyedVectors
from streamcore.connectors.skipping import among
from streamcore.connectors.stages.base import StageOutput
from streamcore.connectors.stages.pair import Pair, VectorRows, id_keys
from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.objectives.faults import Fault, faults
from streamcore.options import Options


class PairById(Pair):
    """The records may be in any order, and need not use all the vectors."""

    def __init__(self, options: Options, vectors: VectorRows, by_id: KeyedVectors) -> None:
        super().__init__(options, vectors)
        self._by_id = by_id

    def apply(self, batch: Batch) -> StageOutput:
        rows = self._by_id.find(id_keys(batch))
        lacking = rows == MISSING
        found = []
        if lacking.any():
            problem = f'{self._vectors.name} has no vector for the id "{batch[lacking][:1].labels()[0]}"'
            hint = phrase(
                "Run `streamcore embed` onto that file again, which makes only the missing vectors."
            )
            found.append(Fault(batch.keys[lacking], problem, hint, skippable=True))
            batch = batch[~lacking]
        vectors = np.ascontiguousarray(self._by_id.read(rows[~lacking])["vector"])
        batch = self._with_own_ids(replace(batch, data=(vectors,)))
        if len(batch):
            found += among(batch.keys, faults(batch, self.options))
        return StageOutput(batch, found)

    def finish(self, records: int) -> None:
        return
