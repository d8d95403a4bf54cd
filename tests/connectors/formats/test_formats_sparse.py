"""libsvm and Matrix Market, against scikit-learn and scipy."""

import io
import math

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import element, read, read_in_splits, refusal, saved, source
from sklearn.datasets import load_svmlight_file

from streamcore.connectors.formats.scanning.decimals import decimals
from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged

BANNER = "%%MatrixMarket matrix coordinate real general\n"

numerals = st.one_of(
    st.floats(0, 1e30).map(repr),
    st.from_regex(r"\+?([0-9]{1,20}\.?[0-9]{0,20}|\.[0-9]{1,5})([eE][-+]?[0-9]{1,2})?", fullmatch=True),
)


def rows_of(matrix, first=0):
    matrix = scipy.sparse.csr_matrix(matrix)
    return [
        (i, list(zip((row.indices + first).tolist(), row.data.tolist(), strict=True)))
        for i, row in enumerate(matrix)
    ]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.one_of(numerals, st.floats().map(repr), st.text("0123456789.eE+-x", min_size=1, max_size=7)))
def test_decimals_are_rounded_as_python_rounds_them(token):
    try:
        expected = math.nan if "n" in token else float(token)
    except ValueError:
        expected = math.nan
    (found,) = decimals(np.frombuffer(token.encode(), np.uint8), np.array([[0, len(token)]]))
    assert repr(float(found)) == repr(expected)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["+1", "-1", "0.5", "2 qid:7"]),
            st.dictionaries(st.integers(0, 10**9), numerals, max_size=5),
            st.sampled_from(["\n", " \n", "\r\n", " # a:b c\n", "\n\n# 1 2:3\n"]),
        ),
        max_size=8,
    ),
    st.integers(1, 200),
)
def test_libsvm_reads_as_scikit_learn_reads_it(tmp_path_factory, rows, size):
    content = "1 1:1\n" + "".join(
        label + "".join(f" {i}:{pairs[i]}" for i in sorted(pairs)) + end for label, pairs, end in rows
    )
    path = saved(tmp_path_factory.getbasetemp(), content)
    expected = rows_of(load_svmlight_file(io.BytesIO(content.encode()), zero_based=True)[0])
    assert read(path, chunk=size) == read_in_splits(path, size=size) == expected


def test_untidy_libsvm_at_every_boundary(tmp_path):
    content = f"% c\r\n1,4 007:2\t3:.5\r-1\n\n5:1e1 {2**62}:1 {10**30}:2"
    expected = [
        (0, [(7, 2), (3, 0.5)]),
        (1, []),
        (2, [(5, 10), (element(str(2**62)), 1), (element(str(10**30)), 2)]),
    ]
    for size in range(1, len(content) + 1):
        path = saved(tmp_path, content)
        assert read(path, chunk=size) == read_in_splits(path, size=size) == expected


@pytest.mark.parametrize(
    "row",
    [
        "1 2",
        "1 2:",
        "1 :2",
        "1 2: 3",
        "1 2 :3",
        "1 2::3",
        "1 2:3:4",
        "1 a:1",
        "1 -2:1",
        "1 2:x",
        "1 2:nan",
        "word",
    ],
)
def test_a_broken_libsvm_row_is_named_or_skipped(tmp_path, row):
    path = saved(tmp_path, "1 1:1\n" * 1100 + row + "\n0 2:2\n")
    assert "data, line 1101: " in refusal(path)
    assert read(path, on_error="skip")[-2:] == [(1099, [(1, 1)]), (1101, [(2, 2)])]


def test_the_libsvm_label_is_a_column(tmp_path):
    path = saved(tmp_path, "+1 1:1\n2.5 1:1\n1.0 2:1\n")
    roles = {
        "group_column": " Label",
        "per_group": 1,
        "cost_column": "label",
        "budget": 1,
        "score_column": "label",
    }
    batch = Batch.concat(list(source(path, **roles).batches()))
    assert batch.group.tolist() == [1, element("2.5"), 1]
    assert batch.cost.tolist() == batch.score.tolist() == [1, 2.5, 1]
    assert "only label" in refusal(path, score_column="price")
    assert "line 2: the cost" in refusal(saved(tmp_path, "1 1:1\n-1 1:1\n"), cost_column="label", budget=1)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.integers(0, 1000),
    st.sampled_from(["general", "symmetric", "skew-symmetric"]),
    st.sampled_from(["array", "real", "integer", "pattern"]),
    st.integers(1, 120),
    st.sampled_from([1, None]),
)
def test_mtx_reads_as_scipy_reads_it(tmp_path_factory, seed, symmetry, kind, chunk, memory):
    random = np.random.default_rng(seed)
    shape = random.integers(2, 10, 2) if symmetry == "general" else (random.integers(2, 10),) * 2
    matrix = random.uniform(1, 9, shape) * (random.random(shape) < 0.4)
    matrix = matrix.astype(int) if kind == "integer" else matrix
    matrix = matrix if symmetry == "general" else matrix + matrix.T * (1 if symmetry == "symmetric" else -1)
    file = io.BytesIO()
    if kind == "array":
        scipy.io.mmwrite(file, matrix, symmetry=symmetry)
    else:
        scipy.io.mmwrite(file, scipy.sparse.coo_matrix(matrix), field=kind, symmetry=symmetry)
    lines = file.getvalue().splitlines(keepends=True)
    if kind != "array":
        lines[3:] = [lines[3 + i] for i in random.permutation(len(lines) - 3)]
    path = saved(tmp_path_factory.getbasetemp(), b"".join(lines))
    expected = scipy.sparse.csr_matrix(scipy.io.mmread(io.BytesIO(b"".join(lines))))
    signed = {"objective": "coverage"}  # The default objective refuses negative values.
    assert read(path, chunk=chunk, memory=memory, **signed) == rows_of(expected, 1)
    assert read_in_splits(path, size=chunk, **signed) == rows_of(expected, 1)
    assert read(path, chunk=chunk, objective="exemplars") == list(enumerate(expected.toarray().tolist()))
    assert source(path).count == shape[0]


def test_untidy_mtx_at_every_boundary(tmp_path):
    content = (
        "\ufeff"
        + BANNER.replace("\n", "\r\n")
        + f"% c\r\n\r\n3 {10**15} 3\r\n3 {10**15} 2 \r\n\r\n1 1 1\r1 1 .5"
    )
    for chunk in range(1, 60):
        assert read(saved(tmp_path, content), chunk=chunk) == [(0, [(1, 1.5)]), (1, []), (2, [(10**15, 2)])]
    assert "64 MiB" in refusal(tmp_path / "data", objective="exemplars")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("%%MatrixMarket tensor\n", "line 1: the banner"),
        (BANNER.replace("real", "complex") + "1 1 1\n1 1 1 1\n", "complex"),
        (BANNER, "must follow the banner"),
        (BANNER + "2 2\n", "line 2: the numbers of rows"),
        (BANNER + "0 0 0\n", "empty"),
        (BANNER.replace("general", "symmetric") + "2 3 0\n", "square"),
        (BANNER + "2 2 99999999999\n1 1 1\n", "too short"),
        (BANNER + "99999999999 2 1\n1 1 1\n", "nearly all empty"),
        (BANNER + "2 2 2\n1 1 1\n", "ends after 1 of its 2"),
        (BANNER + "2 2 1\n1 1 1\n\n2 2 1\n", "line 5: there are more"),
        (BANNER + "2 2 2\n1 1 1\n3 1 1\n", "line 4: the entry is outside"),
        (BANNER + "2 2 1\n1 0 1\n", "line 3: the entry is outside"),
        (BANNER + "2 2 1\n1 1\n", "line 3: an entry must be"),
        (BANNER + "2 2 1\n1 x 1\n", "line 3: an entry must be"),
        (BANNER + "2 2 1\n1 1 nan\n", "line 3: a value is missing"),
    ],
)
def test_a_faulty_matrix_is_refused(tmp_path, content, message):
    assert message in refusal(saved(tmp_path, content))
    assert message in refusal(saved(tmp_path, content), chunk=3)


def test_skipping_leaves_out_the_row_of_a_missing_value(tmp_path):
    path = saved(tmp_path, BANNER + "2 2 3\n1 1 nan\n2 1 4\n1 2 1\n")
    assert read(path, on_error="skip") == [(1, [(1, 4)])]


def test_long_decimals_and_ties_are_rounded_as_python_rounds_them():
    draw = np.random.default_rng(0)
    doubles = draw.integers(1, 0x7FE << 52, 20_000).view(np.float64).tolist()
    tokens = [
        form % x for x in (*doubles, *draw.normal(size=20_000).tolist()) for form in ("%r", "%.18e", "%.30g")
    ]
    tokens += [str(2**53 + 2 * i + 1 << i % 40) + tail for i in range(500) for tail in ("", ".000001")]
    text = Ragged.of_bytes(map(str.encode, tokens))
    spans = np.stack([text.offsets[:-1], text.offsets[1:]], axis=1)
    assert decimals(text.values, spans).tolist() == list(map(float, tokens))


def test_libsvm_rows_become_vectors_for_the_objectives_that_take_negative_values(tmp_path):
    path = tmp_path / "rows.svm"
    path.write_text("1 1:-2 3:0.5 3:1\n-1\n" * 600 + "1 7:4\n")
    *_, first, empty, late = (row for _, row in read(path, objective="exemplars"))
    assert [first, empty, late] == [[0, -2, 0, 1.5, 0, 0, 0, 0], [0] * 8, [0] * 7 + [4]]
    path.write_text("1 3:1\n" * 1200 + "1 8:4\n")
    assert "line 1201: this index is too large" in refusal(path, objective="logdet")
    path.write_text("1 4000000000:1\n")
    assert "--objective features" in refusal(path, objective="exemplars")
