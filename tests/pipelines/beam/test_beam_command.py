"""`streamcore beam` against `streamcore select --shuffle`, which shares its engine but none of its steps."""

import gzip
import json

import numpy as np
import pytest
from running import run


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Each is several splits long, and has a copy in gzip."""
    folder, random = tmp_path_factory.mktemp("beam"), np.random.default_rng(0)
    sets = [(5000 ** random.random(random.integers(1, 16))).astype(int) for _ in range(6000)]
    edges = (3000 ** random.random((20000, 2))).astype(int)
    vectors = (
        random.normal(size=(30, 12))[random.integers(30, size=5000)] + random.normal(size=(5000, 12)) / 4
    )
    rows = [
        {
            "name": f"row-{i}",
            "words": sets[i].tolist(),
            "vector": vectors[i].round(3).tolist(),
            "cost": int(random.integers(1, 9)),
            "kind": "abcde"[i % 5],
            "score": round(random.random(), 3),
        }
        for i in range(2000)
    ]
    lines = {
        "sets.txt": [" ".join(map(str, members)) for members in sets],
        "text.txt": [" ".join(f"w{word}" for word in members) for members in sets],
        "edges.txt": [f"{a} {b}" for a, b in edges],
        "named.txt": [f"{'n' * (a % 97 == 0)}{a} {b} {1 + (a + b) % 3}" for a, b in edges.tolist()],
        "rows.jsonl": map(json.dumps, rows),
        "table.csv": [",".join("abcdefghijkl"), *(",".join(map(str, row)) for row in vectors.round(3))],
        "holes.csv": [
            "a,b,kind",
            *(f"{a},{b if i % 900 else ''},{'xyz'[i % 3]}" for i, (a, b) in enumerate(vectors[:, :2])),
        ],
        "known.txt": [" ".join(map(str, range(start, start + 20))) for start in (0, 20, 40)],
    }
    for name, content in lines.items():
        (folder / name).write_text("\n".join(content) + "\n")
    np.save(folder / "vectors.npy", vectors.astype(np.float32))
    for path in list(folder.iterdir()):
        path.with_name(path.name + ".gz").write_bytes(gzip.compress(path.read_bytes(), 1))
    return folder


@pytest.fixture(autouse=True)
def among_the_files(files, monkeypatch):
    monkeypatch.chdir(files)


def agreed(command, *beam_options):
    """The result, once both commands have given the same one and said the same about it."""
    ours = run("beam", *command.split(), "--json", *beam_options)
    theirs = run("select", *command.split(), "--json", "--shuffle")
    assert ours.result | {"peak_items": 0} == theirs.result | {"peak_items": 0}
    assert notices(ours) == notices(theirs)
    return ours.result


def notices(ran):
    return [line for line in ran.err.splitlines() if "items held" not in line and "compiling" not in line]


@pytest.mark.parametrize(
    "command",
    [
        "vectors.npy.gz vectors.npy -k 10 --seed 3 --block-size 150",
        "sets.txt -k 5 --levels 3 --multiplicity 2 --compress threshold",
        "sets.txt -k 0.5% --finish pseudo-greedy --certify",
        "named.txt --format edges -k 1% --objective cut",
        "holes.csv -k 5 --all-columns",
    ],
)
def test_the_options_mean_what_they_mean_in_select(command):
    agreed(command)


def test_it_solves_a_large_share_of_sets_from_the_disk_as_select_does():
    assert agreed("sets.txt -k 10% --memory 1MB")["blocks"] == 1


def picked_rows(files, result):
    rows = (files / "rows.jsonl").read_text().splitlines()
    return [json.loads(rows[id]) for id in result["ids"]]


def test_a_budget_and_quotas_hold(files):
    limits = "--cost-column cost --budget 30 --group-column kind --per-group 3"
    picks = picked_rows(files, agreed(f"rows.jsonl --column words {limits}"))
    assert 25 <= sum(row["cost"] for row in picks) <= 30
    assert max(sum(row["kind"] == kind for row in picks) for kind in "abcde") == 3


def test_the_picks_add_to_the_initial_records(files):
    result = agreed("sets.txt -k 5 --initial known.txt")
    lines = (files / "sets.txt").read_text().splitlines()
    assert result["value"] == len(
        {int(word) for id in result["ids"] for word in lines[id].split()} - {*range(60)}
    )


def test_parquet_row_groups_are_splits(tmp_path):
    import pyarrow.json
    import pyarrow.parquet

    pyarrow.parquet.write_table(
        pyarrow.json.read_json("rows.jsonl"), tmp_path / "t.parquet", row_group_size=300
    )
    agreed(f"{tmp_path}/t.parquet -k 5 --column vector")


@pytest.mark.parametrize("path", ["", "/*/*.parquet", "/*/*"])
def test_a_folder_of_partitions_stands_for_the_files_that_select_reads(tmp_path, path):
    import pyarrow as pa
    import pyarrow.parquet as pq

    random = np.random.default_rng(0)
    for year in (2023, 2024):
        (folder := tmp_path / f"year={year}").mkdir()
        (folder / "_SUCCESS").write_text("done")
        for part, rows in {0: 0, 2: 30, 3: 0, 10: 20}.items():
            table = pa.table({"x": random.normal(size=rows), "y": random.normal(size=rows)})
            pq.write_table(table, folder / f"part-{part}.parquet")
    result = agreed(f"{tmp_path}{path} --group-column year --per-group 3")
    assert (result["items"], len(result["ids"])) == (100, 6)


def test_a_share_of_cleaned_records_is_counted_across_splits(tmp_path):
    # All the copies are in the last splits, which must not be taken for the first.
    texts = [" ".join(f"w{i}x{word}" for word in range(20 + i % 30)) for i in range(400)]
    (tmp_path / "t.jsonl").write_text("".join(json.dumps({"text": text}) + "\n" for text in texts + texts))
    result = agreed(f"{tmp_path}/t.jsonl -k 10% --clean")
    assert (result["items"], result["k"]) == (400, 40)


def test_a_glob_is_its_files_in_order_and_the_records_are_printed():
    ours, theirs = (
        run("beam", "table.csv*", "-k", 4),
        run("select", "table.csv", "table.csv.gz", "-k", 4, "--shuffle"),
    )
    assert ours.out == theirs.out and ours.out.startswith(b"a,b,c")


@pytest.mark.parametrize("how", ["-k 5", "vectors.npy -k 10% --memory 6MB"])
def test_the_files_that_it_writes_are_those_of_select(how, tmp_path):
    for command in ("beam", "select"):
        outputs = ["-o", tmp_path / f"{command}.npy", "--save", tmp_path / f"{command}.state"]
        ran = run(
            command,
            "vectors.npy",
            *how.split(),
            "--shuffle",
            *outputs,
            "--report",
            tmp_path / f"{command}.html",
        )
        assert (ran.status, ran.out) == (0, b"")
    assert (tmp_path / "beam.npy").read_bytes() == (tmp_path / "select.npy").read_bytes()
    merged = [run("merge", tmp_path / f"{command}.state", "--json").result for command in ("beam", "select")]
    assert merged[0] == merged[1]
    assert "exemplars" in (tmp_path / "beam.html").read_text()


@pytest.fixture
def damaged(files, tmp_path):
    lines = (files / "sets.txt").read_text().splitlines()
    lines[10:10] = ["", ""]
    lines[4000] = lines[5900] = "1 2 three"
    (tmp_path / "damaged.txt").write_text("\n".join(lines))
    return tmp_path / "damaged.txt"


def test_a_bad_record_gives_the_line_that_select_gives(damaged):
    expected = run("select", "sets.txt", damaged, "-k", 3).error
    assert "damaged.txt, line 4001:" in expected
    assert run("beam", "sets.txt", damaged, "-k", 3).error == expected


def test_bad_records_can_be_skipped(damaged):
    assert agreed(f"{damaged} -k 3 --on-error skip")["skipped"] == 2


@pytest.mark.parametrize(
    "command",
    [
        "missing.txt -k 3",
        "sets.txt missing.txt -k 3",
        "sets.txt vectors.npy -k 3",
        "{0}/empty.txt -k 3",
        "{0}/cut.txt.gz -k 3",
        "{0}/nan.npy -k 3 --on-error skip",
        "edges.txt -k 3 --objective cut --certify",
        "sets.txt -k 3 -o sets.txt",
        "sets.txt",
    ],
)
def test_what_select_refuses_is_refused_in_the_same_words(command, files, tmp_path):
    (tmp_path / "empty.txt").touch()
    (tmp_path / "cut.txt.gz").write_bytes((files / "sets.txt.gz").read_bytes()[:-2000])
    np.save(tmp_path / "nan.npy", np.full((5, 3), np.nan))
    arguments = command.format(tmp_path).split()
    assert run("beam", *arguments).error == run("select", *arguments).error
