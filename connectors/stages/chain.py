"""A job's stages as one step, which is all that a reader knows of them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.stages import stage_kinds
from streamcore.connectors.stages.base import Filter, Stage, drops_by_reason
from streamcore.items.batch import Batch
from streamcore.objectives.faults import Fault
from streamcore.options import Options


@dataclass(frozen=True)
class Stages:
    """Some stages, in order. It keeps no counts itself, so any number of readers may share it."""

    steps: tuple[Stage, ...] = ()

    @staticmethod
    def of(options: Options, *made: Stage) -> "Stages":
        """The stages that the options ask for. Those in `made` need more than options, and come ready."""
        ready = {type(stage): stage for stage in made}
        asked = [kind for kind in stage_kinds() if kind.settings(options) is not None]
        steps = [ready.pop(kind) if kind in ready else kind(options) for kind in asked]
        return Stages((*steps, *ready.values()))

    @property
    def costly(self) -> bool:
        return any(stage.costly for stage in self.steps)

    @property
    def drops(self) -> bool:
        return any(isinstance(stage, Filter) for stage in self.steps)

    def reader_options(self, options: Options) -> ReaderOptions:
        """The options, with what the stages need from a reader."""
        gives = next((stage.wants for stage in self.steps if stage.wants), None)
        chunk_bytes = min((stage.chunk_bytes for stage in self.steps if stage.chunk_bytes), default=None)
        id_column = next((stage.id_column for stage in self.steps if stage.id_column), None)
        if id_column and options.id_column is None:
            options = replace(options, id_column=id_column)
        return ReaderOptions.for_reading(options, gives, chunk_bytes)

    def without(self, *kinds: type) -> "Stages":
        return Stages(tuple(stage for stage in self.steps if not isinstance(stage, kinds)))

    def for_references(self) -> "Stages":
        return Stages(tuple(stage.for_references() for stage in self.steps))

    def for_counting(self) -> "Stages":
        return Stages(tuple(stage.for_counting() for stage in self.steps))

    def load(self) -> None:
        for stage in self.steps:
            stage.load()

    def apply(
        self, batch: Batch, faults: Sequence[Fault], counts: Counter[str], first_key: int = 0
    ) -> tuple[Batch, list[Fault]]:
        """The items that are sound and not dropped, and the reader's `faults` together with the stages'.

        The rows of all these faults are keys less `first_key`. What the stages count is added to `counts`.
        """
        for stage in self.steps:
            faults = stage.excuse(faults, first_key)
        found = [fault for fault in faults if len(fault.rows)]
        batch = _sound_items(batch, found, first_key)
        for stage in self.steps:
            if not len(batch):
                break
            output = stage.apply(batch)
            counts.update(output.counts)
            more = [fault._replace(rows=fault.rows - first_key) for fault in output.faults if len(fault.rows)]
            batch = _sound_items(output.batch, more, first_key)
            found += more
        return batch, found

    def finish(self, records: int) -> None:
        for stage in self.steps:
            stage.finish(records)

    def notices(self, counts: Counter[str]) -> Iterator[str]:
        if drops := drops_by_reason(counts):
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in drops.items())
            yield f"dropped {drops.total():,} of the records: {reasons}."
        for stage in self.steps:
            yield from stage.notices(counts)


NO_STAGES = Stages()


def ask_same_stages(options: Options, others: Options) -> bool:
    """Whether items that have been through the stages of one need none of the other's."""
    return all(kind.settings(options) == kind.settings(others) for kind in stage_kinds())


def _sound_items(batch: Batch, faults: Sequence[Fault], first_key: int) -> Batch:
    if not faults:
        return batch
    at_fault = np.concatenate([fault.rows for fault in faults])
    return batch[~np.isin(batch.keys - first_key, at_fault)]
