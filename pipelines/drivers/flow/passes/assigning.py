"""`assign` on many workers. Each holds the picks' vectors, and finds the nearest for its own items."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from streamcore.connectors.output.assignments import write_assignments
from streamcore.connectors.output.writers import atomic
from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack
from streamcore.options import Options
from streamcore.pipelines.drivers.flow.operations import Address, Addressed, Collection, Flow, Lookup
from streamcore.pipelines.drivers.flow.passes.in_order import address_of, read_in_order, with_index
from streamcore.pipelines.drivers.flow.passes.known_answer import KnownAnswer
from streamcore.pipelines.drivers.flow.values import TALLY
from streamcore.results.answer import Answer
from streamcore.results.assignment import Assigned, Assignment, AssignmentTally


class AssignSteps:
    """They leave a row for each item in pieces, and the sum of the workers' tallies at `TALLY`."""

    def __init__(self, options: Options) -> None:
        self._answer = KnownAnswer(options)

    def run(self, flow: Flow, batches: Collection, shared: Collection) -> list[Collection]:
        found = flow.persist(flow.flat_map("FindNearest", batches, self._find_nearest, shared))
        tallies = flow.only("Tallies", found, lambda number: number == TALLY)
        pieces = flow.only("Assigned", found, lambda number: number != TALLY)
        return [flow.gather("AddTallies", tallies, _add_tallies), *with_index(flow, pieces)]

    def _find_nearest(self, _: Address, batch: Batch, shared: Lookup) -> Iterator[Addressed]:
        answer = self._answer(shared)
        assignment = Assignment(answer.picks, answer.plan)
        for assigned in assignment.of(lambda: [batch]):
            yield address_of(assigned.items), pack(assigned)
        yield (b"", TALLY), pack(assignment.tally)


def save_assignments(path: str, answer: Answer, fetch: Callable[[int], bytes]) -> Answer:
    """On the launching machine. It gives the answer, with its loss and weights counted over all the items."""
    pieces = (Assigned(*unpack(data)) for data in read_in_order(fetch))
    with atomic(path, compress=True) as file:
        write_assignments(file, path, pieces, answer.result.ids)
    return replace(answer, result=AssignmentTally(*unpack(fetch(TALLY))).update_result(answer.result))


def _add_tallies(address: Address, sent: Iterable[bytes]) -> Iterator[Addressed]:
    yield address, pack(AssignmentTally.add_up(AssignmentTally(*unpack(data)) for data in sent))
