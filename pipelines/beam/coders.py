"""How our own types cross a runner: as msgpack, and never by Beam's fallback to pickle."""

import apache_beam as beam

from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack
from streamcore.results.result import Result


class _Msgpack(beam.coders.Coder):  # type: ignore[misc]
    """A coder that gives equal bytes for equal values."""

    def is_deterministic(self) -> bool:
        return True


class BatchCoder(_Msgpack):
    """A batch of items as msgpack."""

    def encode(self, value: Batch) -> bytes:
        return pack(value)

    def decode(self, encoded: bytes) -> Batch:
        batch: Batch = unpack(encoded)
        return batch

    def estimate_size(self, value: Batch) -> int:
        # Runners sample sizes between fused steps, and would encode a large batch just for that.
        return int(value.sizes().sum())

    def to_type_hint(self) -> type:
        return Batch


class ResultCoder(_Msgpack):
    """A result as msgpack."""

    def encode(self, value: Result) -> bytes:
        return pack(vars(value))

    def decode(self, encoded: bytes) -> Result:
        return Result(**unpack(encoded))

    def to_type_hint(self) -> type:
        return Result


beam.coders.registry.register_coder(Batch, BatchCoder)
beam.coders.registry.register_coder(Result, ResultCoder)
