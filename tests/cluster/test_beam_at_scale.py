"""Beam at k = 10%: on Prism against one machine, and how much any one step holds of a million vectors."""

import apache_beam as beam
import numpy as np
import prism
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from large_inputs import same_picks, write_sets, write_vectors
from running import spawn

from streamcore.connectors.files.listing import ListedFile
from streamcore.pipelines.beam import Select
from streamcore.pipelines.beam.file_systems import opened
from streamcore.pipelines.beam.files import SelectFromFiles
from streamcore.pipelines.beam.launching import Launch
from streamcore.pipelines.drivers.flow.files import FileJob
from streamcore.pipelines.job import Job

MILLION, MEMORY = 1_000_000, 256 * 2**20
GATHERED = MEMORY // 2
"""What a step may be sent. The rest of the memory is for the solver's own lists."""


@pytest.mark.skipif(not prism.is_available(), reason="needs Go, to build Prism")
@pytest.mark.parametrize("kind", ["sets", "vectors"])
def test_prism_picks_what_one_machine_picks(kind, tmp_path):
    if kind == "sets":
        how = [write_sets(tmp_path / "sets.txt", 100_000)]
    else:
        how = [write_vectors(tmp_path / "vectors.npy", 200_000, 32), "--memory", "128MB"]
    how += ["-k", "10%", "--json"]
    expected = spawn("select", *how, "--shuffle").result
    assert same_picks(spawn("beam", *how, "--", *prism.options()).result, expected)
    assert expected["blocks"] > 2


def largest_steps(ran):
    """For each step that gathers, the most bytes that it was sent at once."""
    sizes = {}
    for found in ran.metrics().query()["distributions"]:
        if found.key.metric.name == "step_bytes":
            step = found.key.step.rpartition("/")[2]
            sizes[step] = max(sizes.get(step, 0), found.result.max)
    print({step: f"{size / 2**20:.1f} MB" for step, size in sizes.items()})
    return sizes


def test_no_step_of_the_command_gathers_more_than_its_share(tmp_path):
    path = write_vectors(tmp_path / "vectors.npy", MILLION, 128)
    job = FileJob(
        Job.of(k="10%", shuffle=True, memory=MEMORY),
        ListedFile(str(path)),
        512 * MILLION,
        False,
        opened,
    )
    launch = Launch([], str(tmp_path))
    launch.pipeline | SelectFromFiles([job.first], job, launch.answer)
    sizes = largest_steps(launch.run(print))
    result = job.output(launch.answer.read).answer.result
    assert len(set(result.ids)) == MILLION // 10 and sum(result.weights) == MILLION
    assert {"Compress", "Round1", "Round2", "Conclude", "OrderPicks"} <= set(sizes)
    assert max(sizes.values()) <= GATHERED < path.stat().st_size / 3


def test_the_picks_of_a_million_vectors_leave_as_a_collection(tmp_path):
    path = write_vectors(tmp_path / "vectors.npy", MILLION, 128)

    def rows(start):
        return enumerate(np.array(np.load(path, mmap_mode="r")[start : start + 10_000]), start)

    def line(pick):
        return f"{pick.rank} {pick.id} {pick.weight} {pick.record[1][0]}"

    pipeline = beam.Pipeline(FnApiRunner())
    select = Select.Globally(k="10%", memory=MEMORY, item=lambda pair: pair[1], id=lambda pair: pair[0])
    _, picks = pipeline | beam.Create(range(0, MILLION, 10_000)) | beam.FlatMap(rows) | select.with_picks()
    picks | beam.Map(line) | beam.io.WriteToText(str(tmp_path / "picks"), shard_name_template="")
    sizes = largest_steps(pipeline.run())

    ranks, ids, weights, firsts = np.loadtxt(tmp_path / "picks").T
    assert sorted(ranks) == list(range(MILLION // 10)) and len(set(ids)) == len(ids)
    assert weights.sum() == MILLION
    assert firsts == pytest.approx(np.load(path, mmap_mode="r")[ids.astype(int), 0])
    assert max(sizes.values()) <= GATHERED
