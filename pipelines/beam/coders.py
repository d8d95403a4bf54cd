"""How our own types cross a runner: as msgpack, and never by Beam's fallback to pickle."""

from dataclasses import dataclass, fields
from typing import Any

import apache_beam as beam

from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack
from streamcore.results.result import Result


@dataclass(frozen=True)
class Pick:
    """One chosen element, with what the result says of it. The best has the rank 0."""

    rank: int
    id: int | str
    gain: float
    weight: int | None
    record: Any


class MsgpackCoder(beam.coders.Coder):  # type: ignore[misc]
    """A batch, a pick or a result as msgpack, which gives equal bytes for equal values."""

    def is_deterministic(self) -> bool:
        return True

    def encode(self, value: Batch | Pick | Result) -> bytes:
        if isinstance(value, Pick):
            return pack(list(vars(value).values()))
        if isinstance(value, Result):
            return pack({field.name: getattr(value, field.name) for field in fields(value)})
        return pack(value)

    def decode(self, encoded: bytes) -> Any:
        value = unpack(encoded)
        if isinstance(value, list):
            return Pick(*value)
        return Result(**value) if isinstance(value, dict) else value

    def estimate_size(self, value: Batch | Pick | Result) -> int:
        # Runners sample sizes between fused steps, and would encode a large batch just for that.
        return int(value.sizes().sum()) if isinstance(value, Batch) else len(self.encode(value))


for kind in (Batch, Pick, Result):
    beam.coders.registry.register_coder(kind, MsgpackCoder)
