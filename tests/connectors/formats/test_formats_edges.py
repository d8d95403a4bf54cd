import tempfile
from collections import defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import element, items, read, read_in_splits, refusal, saved, source

TRIANGLE_AND_TAIL = [(1, [1, 2, 3]), (2, [2, 1, 3]), (3, [3, 1, 2, 4]), (4, [4, 3])]

labels = st.one_of(
    st.integers(0, 12),
    st.sampled_from([-3, 2**31, 10**17, 10**19, "007", "a", "sixsix", "a-label-of-many-pieces", "zoë"]),
)
weights = st.sampled_from([None, 0, 0.5, 1, 3])


def plainly(edges):
    def key(label):
        return (element(str(label)) + 2**63) % 2**64

    near = defaultdict(dict)
    for u, v, weight in edges:
        for a, b in ((u, v), (v, u)):
            near[a][b] = max(near[a].get(b, 0), 1 if weight is None else weight)
    weighted = any(weight not in (None, 1) for _, _, weight in edges)
    graph = []
    for node in sorted(near, key=key):
        entries = [(node, 1)] + [
            (other, near[node][other]) for other in sorted(near[node], key=key) if other != node
        ]
        graph.append((node, [(element(str(n)), w) if weighted else element(str(n)) for n, w in entries]))
    return graph


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    st.sampled_from(
        [(st.integers(0, 30), st.none()), (st.integers(0, 9), weights), (labels, weights)]
    ).flatmap(lambda parts: st.lists(st.tuples(parts[0], parts[0], parts[1]), max_size=60)),
    st.integers(1, 200),
    st.sampled_from([1, 10_000, None]),
)
def test_any_graph_reads_as_a_plain_parser_reads_it(tmp_path_factory, edges, chunk, memory):
    edges = [(0, 1, None), *edges]
    content = "".join(f"{u} {v}\n" if weight is None else f"{u}\t{v}\t{weight}\r\n" for u, v, weight in edges)
    path = saved(tmp_path_factory.getbasetemp(), content)
    assert read(path, format="edges", chunk=chunk, memory=memory) == plainly(edges)


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 3\n1 3\n3 4\n",
        "# From\tTo\r\n4\t3\r\n3\t4\r\n3\t1\r\n\r\n2\t1\r\n3\t2\r\n2\t1",
        "% comment\n1,2,\n2,3,\n3,3\n1,3\n3,4\n",
    ],
)
def test_untidy_edges_are_the_clean_ones_at_every_boundary(tmp_path, content):
    path = saved(tmp_path, content)
    assert source(path).layout.format == "edges"
    for size in range(1, len(content) + 1):
        assert read(path, chunk=size) == read_in_splits(path, size=size) == TRIANGLE_AND_TAIL


def test_a_self_loop_adds_its_node_and_no_edge(tmp_path):
    assert read(saved(tmp_path, "7 7\n1 2\n")) == [(1, [1, 2]), (2, [2, 1]), (7, [7])]


def test_several_inputs_are_one_graph(tmp_path):
    paths = saved(tmp_path, "1 2\n2 3\n", "a"), saved(tmp_path, "1 3\n3 4\n2 1\n", "b")
    assert read(*paths) == read_in_splits(*paths, size=4) == TRIANGLE_AND_TAIL
    assert source(*paths).count_records() == 4


@pytest.mark.parametrize(
    "body", ["u,v\n1,2\n", "u;v\n1;2\n", "Source,Target,Weight\na,b,2\n", "# c\nfrom to\na b\n"]
)
def test_a_header_is_no_edge(tmp_path, body):
    graph = source(saved(tmp_path, body), format="edges")
    assert len(items(graph.batches())) == 2
    assert "header" in graph.notices[0]


def test_a_large_graph_is_grouped_on_disk(tmp_path, monkeypatch):
    edges = [(i * 7919 % 3001, i * i % 2003, None) for i in range(20_000)]
    path = saved(tmp_path, "".join(f"{u} {v}\n" for u, v, _ in edges))
    assert read(path, memory="1MB", chunk=5000, workers=2) == plainly(edges)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    assert read(path) == plainly(edges)
    with pytest.raises(FileNotFoundError):
        read(path, memory="1MB")


def test_resuming_gives_the_remaining_nodes(tmp_path):
    path = saved(tmp_path, "1 2\n2 3\n1 3\n3 4\n")
    graph, done = source(path, chunk=8), []
    for batch in graph.batches():
        assert not batch.numbered
        done += items([batch])
        assert done + items(source(path).batches(graph.position)) == TRIANGLE_AND_TAIL
    assert graph.records == 4


@pytest.mark.parametrize("line", ["1 2 3", "5", "a b"])
def test_a_late_misfit_in_detected_edges_names_format(tmp_path, line):
    path = saved(tmp_path, "1 2\n" * 1200 + line + "\n")
    assert "line 1201" in refusal(path) and "--format" in refusal(path)
    assert read(path, on_error="skip") == [(1, [1, 2]), (2, [2, 1])]


@pytest.mark.parametrize("line", ["x", "x y 1 1", "x y -1", "x y nan", "x y heavy", "x y 1e999"])
def test_a_faulty_edge_is_refused_or_leaves_no_trace(tmp_path, line):
    path = saved(tmp_path, f"1 2\n\n{line}\n")
    assert "data, line 3: " in refusal(path, format="edges")
    graph = source(path, format="edges", on_error="skip")
    (batch,) = graph.batches()
    assert items([batch]) == [(1, [1, 2]), (2, [2, 1])]
    assert batch.ids is None and graph.skipped == 1


@pytest.mark.parametrize(
    "content",
    [
        '"source","target"\n"1","2"\n"2","3"\n',
        "source,target\n1,2.0\n2,3.0\n",
        "Friends,\n,\nsource,target\n1,2\n2,3\n",
        "sep=;\nsource;target\n1;2\n2;3\n",
    ],
)
def test_edges_from_a_spreadsheet_are_the_clean_ones(tmp_path, content):
    assert read(saved(tmp_path, content), format="edges") == [(1, [1, 2]), (2, [2, 1, 3]), (3, [3, 2])]


EDGES = [(1, 2), (1, 3), (2, 3), (3, 4)]


@pytest.mark.parametrize("chunk", [None, 7])
@pytest.mark.parametrize(
    "header, line",
    [
        (",source,target\n", "{0},{1},{2}\n"),
        ("\tu\tv\r\n", "{0}\t{1}\t{2}\r\n"),
        ('"";"from";"to"\n', '"{0}";{1};{2}\n'),
        ("Unnamed: 0,src,dst,weight\n", "{0},{1},{2},1\n"),
        ("", "{1} {2} {{}}\n"),
        ("", "{1} {2} {{'kind': 'a b', 'weight': 1.0, 'since': 1990}}\n"),
    ],
)
def test_edges_as_pandas_r_and_networkx_write_them(tmp_path, header, line, chunk):
    text = header + "".join(line.format(row, *edge) for row, edge in enumerate(EDGES))
    assert read(saved(tmp_path, text), format="edges", chunk=chunk) == TRIANGLE_AND_TAIL


def test_row_numbers_and_dicts_leave_names_and_weights_as_they_are(tmp_path):
    expected = read(saved(tmp_path, "ann bo 2.5\nbo 7\n"), format="edges")
    for text in ",source,target,w\n0,ann,bo,2.5\n1,bo,7,\n", "ann bo {'weight': 2.5}\nbo 7 {}\n":
        assert read(saved(tmp_path, text), format="edges") == expected


def test_a_missing_row_number_is_a_fault(tmp_path):
    assert "line 2" in refusal(saved(tmp_path, ",source,target\n,1,2\n1,2,3\n"), format="edges")


def test_an_indented_header_has_no_column_of_row_numbers(tmp_path):
    text = "\tsource\ttarget\n" + "".join(f"\t{u}\t{v}\n" for u, v in EDGES)
    assert read(saved(tmp_path, text), format="edges") == TRIANGLE_AND_TAIL
