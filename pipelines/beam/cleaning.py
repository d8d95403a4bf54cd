"""`Clean`. Cleaning needs numbered records, so the elements are first put in the order of their hashes.

They go to buckets by their hashes. Each bucket numbers its elements on from those of the buckets before it.
"""

import copy
import hashlib
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import Any, NamedTuple, Self

import apache_beam as beam
from apache_beam.transforms import window

from streamcore.cleaning.steps import ADMITTED
from streamcore.cleaning.verdicts import REASONS
from streamcore.errors import InputError
from streamcore.items.packing import pack, unpack
from streamcore.pipelines.beam.elements import pack_values
from streamcore.pipelines.beam.embedding import text_of
from streamcore.pipelines.beam.flow import BeamFlow
from streamcore.pipelines.beam.transforms import display_options
from streamcore.pipelines.cleaning.inspecting import Inspector
from streamcore.pipelines.cleaning.passes import first_pass
from streamcore.pipelines.drivers.flow.cleaning import FlowExchange, label, read_verdicts
from streamcore.pipelines.drivers.flow.operations import Addressed
from streamcore.pipelines.job import Job

_BUCKET_BYTES = 2**23
_ITEM_OVERHEAD = 256  # What Python adds to an item in a bucket.

Starts = list[tuple[int, int]]
"""For each bucket that has elements, in order: its first record number, and its own number."""


class Sifted(NamedTuple):
    """What `Clean` gives after `with_dropped`."""

    kept: Any
    dropped: Any


class Clean(beam.PTransform):  # type: ignore[misc]
    """The elements that `streamcore.clean` keeps: those that are not empty, copies, leaks or outliers.

    A collection has no first element. So of some that are alike, the one with the least hash stays, which is
    the same in every run. The collection must be bounded, and in the global window.

    >>> import apache_beam as beam
    >>> from streamcore.pipelines.beam import Clean
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = pipeline | beam.Create(["red fox", "", "red fox"]) | Clean() | beam.Map(print)
    red fox
    """

    _with_dropped = False

    def __init__(
        self,
        *,
        item: Callable[[Any], str | None] | None = None,
        vector: Callable[[Any], Any] | None = None,
        threshold: float | None = None,
        against: Any = None,
        drop_outliers: str | float | None = None,
        model: Any = None,
    ) -> None:
        """Check the options, before the pipeline runs.

        Args:
            item: A function from an element to its text. By default the element is the text.
            vector: A function from an element to its vector, to compare by that instead.
            threshold: The similarity from which two elements are near-copies.
            against: Texts that must not leak, such as a test set: a list, or the path of a file.
            drop_outliers: The share of the elements to drop as outliers, such as "3%". It needs vectors.
            model: A model by which to compare the texts' meaning. By default their wording is compared.
        """
        super().__init__()
        if vector is not None and any(each is not None for each in (item, against, model)):
            raise InputError("vector cannot be used with item, against or model, which are for texts.")
        options = {"threshold": threshold, "against": against, "drop_outliers": drop_outliers, "model": model}
        job = Job.for_python(k=1, clean=True, **options)
        reading = first_pass(job)
        # The steps depend on whether the items are texts or vectors, and Beam needs them before any item.
        example = next(reading.converter().convert(["text"] if vector is None else [[1.0, 0.0]], 0))
        self._admit = _Admit(reading, Inspector.of(job, example))
        self._cleaner = self._admit.inspector.cleaner
        self._options = job.options
        self._item = item
        self._vector = vector

    def display_data(self) -> dict[str, Any]:
        return display_options(self._options)

    def with_dropped(self) -> Self:
        """The same transform with two outputs: `kept`, and `dropped` with each element and its reason."""
        twin = copy.copy(self)
        twin._with_dropped = True
        return twin

    def expand(self, pcoll: Any) -> Any:
        if not pcoll.is_bounded or not isinstance(pcoll.windowing.windowfn, window.GlobalWindows):
            raise InputError("Clean needs a bounded collection in the global window. Apply windows after it.")
        hashed = pcoll | "Hash" >> beam.Map(_with_hash, self._item, self._vector)
        sizes = hashed | "Sizes" >> beam.MapTuple(lambda _, item, __: len(item) + _ITEM_OVERHEAD)
        size = beam.pvalue.AsSingleton(sizes | "AddSizes" >> beam.CombineGlobally(sum))
        placed = hashed | "ToBuckets" >> beam.Map(_with_bucket, size)
        items = placed | "Items" >> beam.MapTuple(lambda bucket, each: (bucket, each[:2]))
        elements = placed | "Elements" >> beam.MapTuple(lambda bucket, each: (bucket, each[::2]))
        counts = items | "Count" >> beam.combiners.Count.PerKey() | "Counts" >> beam.combiners.ToList()
        starts = beam.pvalue.AsSingleton(counts | "Number" >> beam.Map(_find_starts))

        admit = beam.ParDo(self._admit, starts).with_output_types(Addressed)
        exchange = FlowExchange(BeamFlow(pcoll.pipeline))
        exchange.deliver("Admit", items | "GroupItems" >> beam.GroupByKey() | "Admit" >> admit, ADMITTED)
        self._cleaner.run(exchange)
        drops = exchange.topics["verdicts"] | "Drops" >> beam.FlatMap(_find_drops, starts)

        judged = (elements, drops) | "Join" >> beam.CoGroupByKey() | "Judge" >> beam.FlatMapTuple(_judge)
        kept = judged | "Kept" >> beam.FlatMapTuple(lambda element, reason: [] if reason else [element])
        if not self._with_dropped:
            return kept
        return Sifted(kept, judged | "Dropped" >> beam.Filter(lambda pair: pair[1] is not None))


class _Admit(beam.DoFn):  # type: ignore[misc]
    """Numbers a bucket's items, and gives the first messages of cleaning."""

    def __init__(self, reading: Job, inspector: Inspector) -> None:
        self._reading = reading
        self.inspector = inspector

    def process(self, bucket: tuple[int, Iterable[tuple[bytes, bytes]]], starts: Starts) -> Iterator[Any]:
        number, members = bucket
        first, _ = starts[bisect_right(starts, number, key=lambda start: start[1]) - 1]
        items = [unpack(item) for _, item in sorted(members)]
        for batch in self._reading.converter().convert(items, first):
            yield from label(self.inspector.admit(batch))


def _with_hash(element: Any, item: Any, vector: Any) -> tuple[bytes, bytes, Any]:
    if vector is not None:
        content = vector(element)
    else:
        content = element if item is None else item(element)
        content = "" if content is None else text_of(content, None)
    digest = hashlib.blake2b(pack_values([content, element], or_else=[content]), digest_size=16).digest()
    return digest, pack(content), element


def _with_bucket(hashed: tuple[bytes, bytes, Any], size: int) -> tuple[int, tuple[bytes, bytes, Any]]:
    """Buckets are ranges of hashes, so their number does not change the order."""
    return int.from_bytes(hashed[0]) * (1 + size // _BUCKET_BYTES) >> 128, hashed


def _find_starts(counts: list[tuple[int, int]]) -> Starts:
    counts = sorted(counts)
    firsts = accumulate((count for _, count in counts), initial=0)
    return [(first, bucket) for first, (bucket, _) in zip(firsts, counts, strict=False)]


def _find_drops(shard: Addressed, starts: Starts) -> Iterator[tuple[int, bytes]]:
    """A shard's dropped records, by their places in its bucket."""
    (_, number), data = shard
    first, bucket = starts[bisect_right(starts, number, key=lambda start: start[0]) - 1]
    verdicts = read_verdicts(data)
    yield bucket, pack([verdicts.keys - first, verdicts.reasons])


def _judge(_: int, joined: Any) -> Iterator[tuple[Any, str | None]]:
    members, drops = joined
    reasons: dict[int, str] = {}
    for places, found in map(unpack, drops):
        reasons.update((place, REASONS[reason]) for place, reason in zip(places.tolist(), found, strict=True))
    for place, (_, element) in enumerate(sorted(members, key=lambda member: member[0])):
        yield element, reasons.get(place)
