"""The rounds' operations on a `dask.distributed` cluster. Dask schedules, spills, and redoes lost work.

Beam's own runner for Dask cannot run our job: it computes a side input anew in every task that reads it.
"""

import ctypes
import logging
import math
import pkgutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from typing import Any
from uuid import uuid4

import dask
import distributed

from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.pipelines.code_version import OTHER_CODE, code_version
from streamcore.pipelines.drivers.flow.operations import Address, Addressed, Step
from streamcore.results.answer import Progress

_CONNECT_SECONDS = 10
_BRANCHES = 16
_SPREAD_PARTS = 4096
_LEAST_PART_BYTES = 2**20
_MOST_PART_BYTES = 2**25
_TRIM_SECONDS = 3
_STUCK_SECONDS = 20
_MORE_MEMORY = "Give each thread of a worker as much as the job's memory, and 500 MB more."


class ClusterFailed(Exception):
    """For a reason other than the input. The message is one line."""


class Part:
    """Some elements that workers hold together. Dask asks for its size, to know when to spill."""

    def __init__(self, elements: list[Any]) -> None:
        self.elements = elements

    def __sizeof__(self) -> int:
        return 64 * len(self.elements) + sum(self.sizes().values())

    def sizes(self) -> Counter[Address]:
        sizes = Counter[Address]()
        for address, value in self.elements:
            parts = value if isinstance(value, list) else [value]
            sizes[address] += sum(int(p.sizes().sum()) if isinstance(p, Batch) else len(p) for p in parts)
        return sizes


class DaskFlow:
    """A collection is a list of delayed `Part`s. `persist` waits for them, and drops the empty ones."""

    def __init__(self, client: Any, progress: Progress) -> None:
        self._client = client
        self._progress = progress
        self._step_name = ""
        self._last_trim = time.monotonic()
        self._addresses: dict[str, set[Address]] = {}
        """Those in each part that has been worked out, by its key."""
        self._gathered: list[Any] = []
        """The parts that a step fetches by their keys. Dask would forget them if nobody held them."""

    def create(self, name: str, elements: list[Addressed]) -> list[Any]:
        step = 1 + len(elements) // _SPREAD_PARTS
        return [_as_constant(Part(elements[at : at + step])) for at in range(0, len(elements), step)]

    def flat_map(
        self, name: str, source: list[Any], step: Step, *sides: list[Any], gives: type = bytes
    ) -> list[Any]:
        if not source:
            return []
        tables = self._start_tasks([dask.delayed(_join_parts)(*side) for side in sides])
        code = _as_constant(_Code(step))
        self._step_name = name
        return [
            dask.delayed(_apply)(code, part, *tables, dask_key_name=f"{name}-{uuid4().hex}")
            for part in source
        ]

    def group(self, name: str, *sources: list[Any]) -> list[Any]:
        parts, sizes = self._compute(list(chain(*sources)))
        # Each part that comes out is one task's work and memory, so only small groups share one.
        room = min(max(_LEAST_PART_BYTES, sizes.total() // _BRANCHES), _MOST_PART_BYTES)
        filled = math.inf
        bins: list[list[Address]] = []
        for address, size in sorted(sizes.items()):
            if filled + size > room:
                bins.append([])
                filled = 0
            bins[-1].append(address)
            filled += size
        return _shuffle(parts, bins)

    def gather(self, name: str, source: list[Any], step: Step, *sides: list[Any]) -> list[Any]:
        parts, sizes = self._compute(source)
        if not parts:
            return []
        self._gathered += parts
        tables = self._start_tasks([dask.delayed(_join_parts)(*side) for side in sides])
        code = _as_constant(_Code(step))
        self._step_name = name
        tasks = []
        for address in sizes:
            values = _Values(address, [part.key for part in parts if address in self._addresses[part.key]])
            key = f"{name}-{uuid4().hex}"
            tasks.append(dask.delayed(_gather)(code, _as_constant(values), *tables, dask_key_name=key))
        return tasks

    def only(self, name: str, source: list[Any], wanted: Callable[[int], bool]) -> list[Any]:
        """A part that is known to hold all or none of them is not read."""
        whole = []
        mixed = []
        for part in source:
            verdicts = {wanted(number) for _, number in self._addresses.get(part.key, ())}
            if verdicts == {True}:
                whole.append(part)
            elif verdicts != {False}:
                mixed.append(part)
        return whole + self.flat_map(name, mixed, partial(_if_wanted, wanted))

    def spread(self, name: str, source: list[Any]) -> list[Any]:
        return self.create(name, list(self.elements(source)))

    def persist(self, source: list[Any]) -> list[Any]:
        return self._compute(source)[0]

    def elements(self, source: list[Any]) -> Iterator[Addressed]:
        """They come to this machine a part at a time."""
        for part in self.persist(source):
            yield from self._client.compute(part).result().elements

    def _start_tasks(self, source: list[Any]) -> list[Any]:
        return list(self._client.persist(source, optimize_graph=False)) if source else []

    def _compute(self, source: list[Any]) -> tuple[list[Any], Counter[Address]]:
        """The parts that are not empty, and the bytes at each address."""
        parts = self._start_tasks(source)
        total = Counter[Address]()
        size_futures = self._client.compute(
            [dask.delayed(Part.sizes)(part) for part in parts], optimize_graph=False
        )
        keys = {future.key: part.key for future, part in zip(size_futures, parts, strict=True)}
        for done, (future, sizes) in enumerate(self._as_completed(size_futures), 1):
            self._progress(f"on the cluster: {self._step_name}", done, len(size_futures))
            total.update(sizes)
            self._addresses[keys[future.key]] = set(sizes)
        return [part for part in parts if self._addresses[part.key]], total

    def _as_completed(self, futures: list[Any]) -> Iterator[tuple[Any, Any]]:
        pending = distributed.as_completed(futures, with_results=True, loop=self._client.loop)
        for _ in futures:
            since = time.monotonic()
            was_stuck = False
            while not pending.has_ready():
                time.sleep(0.005)
                if time.monotonic() - self._last_trim > _TRIM_SECONDS:
                    self._client.run(_trim_heap, on_error="ignore")
                    self._last_trim = time.monotonic()
                if time.monotonic() - since > _STUCK_SECONDS:
                    is_stuck = self._is_stuck()
                    if is_stuck and was_stuck:
                        raise ClusterFailed(
                            f"Dask has paused every worker for lack of memory. {_MORE_MEMORY}"
                        )
                    since = time.monotonic()
                    was_stuck = is_stuck
            future, result = next(pending)
            if isinstance(result, BaseException):  # Dask raises a task's error, but returns its cancellation.
                raise result
            yield future, result

    def _is_stuck(self) -> bool:
        """Dask pauses a worker near its limit. If it has nothing to finish or to spill, it stays paused."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        return bool(workers) and all(
            worker["status"] == "paused" and not _is_working(worker) for worker in workers
        )


def _is_working(worker: dict[str, Any]) -> bool:
    return bool(worker["metrics"].get("task_counts", {}).get("executing"))


@contextmanager
def connect(address: str, progress: Progress, tell: Callable[[str], object]) -> Iterator[DaskFlow]:
    for name in ("distributed", "distributed.client"):  # Dask gives the second a level of its own.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        hint = phrase("Give {scheduler} the address that `dask scheduler` prints, such as tcp://HOST:8786.")
        raise InputError(f"cannot reach a Dask scheduler at {address}", hint) from error
    with client:
        if not client.nthreads():
            tell(f"waiting for a worker to join the scheduler at {address}.")
        try:
            _require_our_code(client)
            yield DaskFlow(client, progress)
        except distributed.KilledWorker as error:
            problem = "several workers died in the same step, most likely for lack of memory."
            raise ClusterFailed(f"{problem} {_MORE_MEMORY}") from error
        except Exception as error:
            lost = distributed.CancelledError, distributed.comm.CommClosedError
            if isinstance(error, lost) or client.status != "running":
                raise ClusterFailed(f"the scheduler at {address} has gone. Run the job again.") from error
            # The scheduler unpacks the tasks too, and Dask wraps its failure to do so.
            if isinstance(error, ImportError) or "deserialization of the task graph" in str(error):
                raise ClusterFailed(
                    "the cluster cannot load the job's code. Install the same streamcore, with the same "
                    "extras, on the scheduler and on every worker."
                ) from error
            raise


def _require_our_code(client: Any) -> None:
    """A worker that cannot unpack a task shuts down, and the job would wait for ever for another."""
    for outcome in client.run(pkgutil.resolve_name, f"{__name__}:OTHER_CODE", on_error="return").values():
        if isinstance(outcome, ImportError):
            raise outcome
        if isinstance(outcome, AttributeError):  # Its streamcore is too old to compare versions itself.
            raise ClusterFailed(OTHER_CODE)


def _trim_heap() -> None:
    """Spilling our many small pieces leaves holes in glibc's heap, which Dask counts as memory in use."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


class _Code:
    """A step, which Dask would otherwise take for a task."""

    def __init__(self, step: Step) -> None:
        self.step = step
        self.version = code_version()


def _apply(code: _Code, part: Part, *sides: Part) -> Part:
    if code.version != code_version():
        raise ClusterFailed(OTHER_CODE)
    lookups = [dict(side.elements).get for side in sides]
    return Part([made for address, value in part.elements for made in code.step(address, value, *lookups)])


class _Values:
    """The values at one address, in parts that are named by their keys, so that Dask does not fetch them."""

    def __init__(self, address: Address, keys: list[str]) -> None:
        self.address = address
        self._keys = keys

    def __iter__(self) -> Iterator[Any]:
        # The step gives up its worker's thread meanwhile, which may be needed to make a lost part again.
        with distributed.worker_client() as client:
            for key in self._keys:
                part = distributed.Future(key, client)
                yield from client.submit(_values_at, self.address, part, pure=False).result()


def _values_at(address: Address, part: Part) -> list[Any]:
    return [value for at, value in part.elements if at == address]


def _gather(code: _Code, values: _Values, *sides: Part) -> Part:
    return _apply(code, Part([(values.address, values)]), *sides)


def _if_wanted(wanted: Callable[[int], bool], address: Address, value: Any) -> list[tuple[Address, Any]]:
    return [(address, value)] if wanted(address[1]) else []


def _shuffle(parts: list[Any], bins: list[list[Address]]) -> list[Any]:
    """A part for each bin. It takes several stages, so that the tasks do not number parts times bins."""
    if len(bins) <= 1:
        return [dask.delayed(_group_by_address)(*parts) for _ in bins]
    width = math.ceil(len(bins) / _BRANCHES)
    branches = [bins[at : at + width] for at in range(0, len(bins), width)]
    ways = _as_constant({address: way for way, some in enumerate(branches) for address in chain(*some)})
    split = [tuple(dask.delayed(_split, nout=len(branches))(part, ways, len(branches))) for part in parts]
    found = []
    for pieces, some in zip(zip(*split, strict=True), branches, strict=True):
        together = range(0, len(pieces), len(branches))
        merged = [dask.delayed(_join_parts)(*pieces[at : at + len(branches)]) for at in together]
        found += _shuffle(merged if len(some) > 1 else list(pieces), some)
    return found


def _split(part: Part, ways: dict[Address, int], count: int) -> tuple[Part, ...]:
    parts = tuple(Part([]) for _ in range(count))
    for element in part.elements:
        parts[ways[element[0]]].elements.append(element)
    return parts


def _join_parts(*parts: Part) -> Part:
    return Part([element for part in parts for element in part.elements])


def _group_by_address(*parts: Part) -> Part:
    groups: dict[Address, list[bytes]] = {}
    for address, value in _join_parts(*parts).elements:
        groups.setdefault(address, []).append(value)
    return Part(list(groups.items()))


def _as_constant(value: Any) -> Any:
    """A value for tasks to share, which Dask neither hashes nor searches for other tasks."""
    return dask.delayed(value, traverse=False, pure=False)
