"""`streamcore beam` against `select --shuffle`: every objective and option, and worker processes."""

# ruff: noqa: F811

import pytest
from running import run, spawn
from test_beam_command import agreed, among_the_files, damaged, files, picked_rows  # noqa: F401

TWO_PROCESSES = ("--", "--direct_running_mode=multi_processing", "--direct_num_workers=2")


@pytest.mark.parametrize(
    ("objective", "file", "beam_options"),
    [
        ("features", "text.txt", ()),
        ("exemplars", "vectors.npy", TWO_PROCESSES),
        ("logdet", "vectors.npy", ()),
        ("cut", "edges.txt", TWO_PROCESSES),
        ("coverage", "sets.txt", ()),
    ],
)
def test_every_objective_picks_what_select_picks_from_plain_and_gzip_files(objective, file, beam_options):
    # Ties go to the earlier copy, so each kind of file comes first in some of the runs.
    inputs = f"{file} {file}.gz" if beam_options else f"{file}.gz {file}"
    command = f"{inputs} -k 10 --objective {objective} --seed 3 --block-size 150"
    assert agreed(command, *beam_options)["blocks"] > 10


@pytest.mark.parametrize(
    "command",
    [
        "vectors.npy -k 5 --levels 2 --multiplicity 2",
        "vectors.npy -k 1% --objective logdet --memory 2MB",
        "sets.txt -k 20 --compress sample --coreset-size 5",
        "table.csv -k 8 --scale standard",
        "known.txt -k 10",
        "holes.csv -k 5 --column a --column b",
        "sets.txt -k 10 --like known.txt --block-size 500",
        "vectors.npy vectors.npy -k 10% --until 90%",
        "table.csv table.csv -k 20% --memory 8MB --param metric=cosine",
        "rows.jsonl rows.jsonl rows.jsonl --column vector --cost-column cost --budget 900 --memory 8MB",
    ],
)
def test_the_options_mean_what_they_mean_in_select(command):
    agreed(command)


def test_empty_blocks_leave_the_tree_as_it_is(tmp_path, files):
    (tmp_path / "few.txt").write_text("".join((files / "sets.txt").read_text().splitlines(True)[:200]))
    result = agreed(f"{tmp_path}/few.txt -k 2 --block-size 1 --levels 4")
    assert result["blocks"] < 150 and result["levels"] == 4


def test_memory_may_add_more_levels_than_the_graph_has_rounds():
    assert agreed("sets.txt sets.txt -k 8 --memory 96KB --block-size 16")["levels"] > 4


def test_scores_count(files):
    result = agreed("rows.jsonl -k 6 --column words --score-column score --score-weight 10")
    picks = picked_rows(files, result)
    covered = len({word for row in picks for word in row["words"]})
    assert result["value"] == pytest.approx(covered + 10 * sum(row["score"] for row in picks))


def test_a_mix_with_named_ids():
    result = agreed("rows.jsonl -k 6 --mix 1:coverage:words --mix 5:exemplars:vector --id-column name")
    assert all(id.startswith("row-") for id in result["ids"]) and sum(result["weights"]) == 2000


def test_bad_edges_can_be_skipped(files, tmp_path):
    (tmp_path / "edges.txt").write_text((files / "edges.txt").read_text() + "1 2 3 4\n5 6\n")
    assert agreed(f"{tmp_path}/edges.txt -k 3 --on-error skip")["skipped"] == 1


def test_a_bad_record_in_a_worker_process_gives_the_line_that_select_gives(damaged):
    command = "sets.txt", damaged, "-k", 3
    assert spawn("beam", *command, *TWO_PROCESSES).error == run("select", *command).error
