"""The rounds' operations as Beam's own: ParDo, GroupByKey and side inputs."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.transforms import window
from apache_beam.utils.timestamp import MIN_TIMESTAMP

from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.pipelines.beam import coders  # noqa: F401 - registers them
from streamcore.pipelines.code_version import OTHER_CODE, code_version
from streamcore.pipelines.drivers.flow.operations import Address, Addressed, Collection, Step

NAMESPACE = "streamcore"


class BeamFlow:
    """It adds steps to the pipeline of `begin`. A step's `InputError` is given to `report` on its way up."""

    def __init__(self, begin: Any, report: Callable[[InputError], None] | None = None) -> None:
        self._begin = begin
        self._report = report

    def create(self, name: str, elements: list[Addressed]) -> Collection:
        return self._begin | name >> beam.Create(elements).with_output_types(Addressed)

    def flat_map(
        self, name: str, source: Collection, step: Step, *sides: Collection, gives: type = bytes
    ) -> Collection:
        doing = beam.ParDo(_Step(step, self._report), *map(_side_input, sides))
        return source | name >> doing.with_output_types(beam.typehints.KV[Address, gives])

    def group(self, name: str, *sources: Collection) -> Collection:
        joined = sources[0] if len(sources) == 1 else sources | f"Before{name}" >> beam.Flatten()
        return joined | name >> beam.GroupByKey()

    def gather(self, name: str, source: Collection, step: Step, *sides: Collection) -> Collection:
        """Runners hand a group's values to a step as it asks for them."""
        return self.flat_map(name, self.group(f"Group{name}", source), step, *sides)

    def only(self, name: str, source: Collection, wanted: Callable[[int], bool]) -> Collection:
        return source | name >> beam.Filter(lambda element: wanted(element[0][1]))

    def spread(self, name: str, source: Collection) -> Collection:
        return source | name >> beam.Reshuffle()

    def persist(self, source: Collection) -> Collection:
        return source


class _Step(beam.DoFn):  # type: ignore[misc]
    """Calls one of the rounds' steps."""

    def __init__(self, step: Step, report: Callable[[InputError], None] | None) -> None:
        self._step = step
        self._report = report
        self._version = code_version()

    def setup(self) -> None:
        if self._version != code_version():
            raise RuntimeError(OTHER_CODE)

    def process(self, element: tuple[Address, Any], *sides: Any) -> Iterator[Any]:
        address, value = element
        value = value if isinstance(value, bytes | Batch) else _count_bytes(value)
        try:
            yield from self._step(address, value, *(partial(_first, side) for side in sides))
        except InputError as error:
            if self._report:
                self._report(error)
            raise


def count(**amounts: int) -> None:
    for name, amount in amounts.items():
        Metrics.counter(NAMESPACE, name).inc(amount)


def _side_input(source: Collection) -> Any:
    """The direct runner for streams asks for the side window of an empty bundle too, and hangs if that fails.

    No public interface sets this mapping, so pyproject.toml pins the tested version of Beam.
    """
    side = beam.pvalue.AsMultiMap(source)
    if not isinstance(source.windowing.windowfn, window.GlobalWindows):
        side._window_mapping_fn = _same_window
    return side


def _same_window(main: Any) -> Any:
    return window.IntervalWindow(MIN_TIMESTAMP, MIN_TIMESTAMP) if main is None else main


def _first(side: Any, address: Address) -> bytes | None:
    return next(iter(side[address]), None)


def _count_bytes(parts: Iterable[bytes]) -> Iterator[bytes]:
    size = 0
    for part in parts:
        size += len(part)
        yield part
    count(shuffled_bytes=size)
    Metrics.distribution(NAMESPACE, "step_bytes").update(size)
