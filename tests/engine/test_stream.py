"""Blocks, levels, the shuffle and memory: what the stream does whatever the objective."""

import math
import tracemalloc
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import INSTANCES, block_and_plan, instance, random_sets
from scipy import sparse

from streamcore import InputError, Selector, select
from streamcore.connectors.storage.shuffle import Shuffle
from streamcore.engines.blocks import Blocks
from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged


def block_sizes(count, **options):
    batch, plan = block_and_plan([{1}] * count, **options)
    blocks = Blocks(plan)
    return [*map(len, blocks.fill(batch)), len(blocks.open())]


def many_sets(count, seed=0):
    elements = (5000 ** np.random.default_rng(seed).random((count, 8))).astype(int)
    ends = np.arange(count + 1) * 8
    return sparse.csr_array((np.ones(elements.size), elements.ravel(), ends), (count, 5000))


def test_a_known_n_gives_root_n_over_k_blocks_of_root_nk_items():
    assert block_sizes(10_000, k=4, n=10_000) == [200] * 50


def test_an_unknown_n_gives_blocks_that_grow():
    assert block_sizes(10_000, k=4) == [8 * j for j in range(1, 50)] + [200]


@given(
    st.sampled_from(list(INSTANCES)),
    st.lists(st.integers(0, 300), max_size=6),
    st.sampled_from([{}, {"levels": 2}, {"n": 300}, {"block_size": 17}]),
    st.integers(1, 4),
)
def test_batch_sizes_and_workers_change_nothing(name, cuts, stream, workers):
    items, options, _ = instance(name, 300)
    whole = select(iter(items), 4, workers=1, **stream, **options)
    selector = Selector(4, workers=workers, **stream, **options)
    for start, stop in pairwise([0, *sorted(cuts), 300]):
        selector.update(items[start:stop])
        selector.result()
    assert selector.result() == whole
    assert len(set(whole.ids)) == 4


@pytest.mark.parametrize("shuffle", [False, True])
def test_threads_change_nothing_where_blocks_are_large_enough_to_use_them(shuffle):
    for data in (many_sets(60_000), np.random.default_rng(0).random((8000, 40), np.float32)):
        one, *several = (select(data, 80, shuffle=shuffle, workers=workers) for workers in (1, 2, 5))
        assert several == [one, one]


@pytest.mark.parametrize("options", [{}, {"shuffle": True}, {"n": None}], ids=str)
def test_few_items_are_held(options):
    sets = random_sets(np.random.default_rng(0), 20_000, 2000)
    result = select(iter(sets) if "n" in options else sets, 20, **options)
    root = math.sqrt(20_000 * 20)
    assert root <= result.peak_items <= 8 * root


def test_each_level_holds_fewer_items_and_loses_little():
    results = [select(many_sets(40_000), 10, objective="coverage", levels=levels) for levels in (1, 2, 3)]
    assert [result.levels for result in results] == [1, 2, 3]
    assert results[0].peak_items > 2 * results[1].peak_items > 2 * results[2].peak_items
    assert results[2].value >= 0.97 * results[0].value


def test_an_endless_stream_runs_in_bounded_memory():
    selector, held = Selector(30, objective="coverage", memory="256KB"), []
    tracemalloc.start()
    for step in range(60):
        selector.update(many_sets(2000, step))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    result = selector.result()
    assert max(held[30:]) - held[9] < 2**19
    assert (result.items, result.guarantee["factor"]) == (120_000, None)
    assert result.levels > 1
    assert result.value == 30 * 8


def test_too_little_memory_names_a_size_that_will_do():
    rows = np.random.default_rng(0).random((3000, 500))
    with pytest.raises(InputError, match=r'Pass memory="\d+MB"') as refusal:
        select(rows, 100, memory="1MB")
    assert len(select(rows, 100, memory=str(refusal.value).split('"')[1]).ids) == 100


@pytest.mark.parametrize("memory", ["1GB", "1MB", "64KB"])
def test_the_shuffle_gives_each_block_its_items_in_memory_or_on_disk(memory):
    sets = random_sets(np.random.default_rng(0), 6000)
    batch, plan = block_and_plan(sets, k=2, shuffle=True, multiplicity=2, memory=memory)
    shuffle = Shuffle(plan)
    partition = shuffle.take(batch[start : start + 500] for start in range(0, 6000, 500))
    homes = [partition.assign(batch.keys, copy) for copy in range(2)]
    seen = 0
    for number, block in shuffle.blocks(partition):
        assert sorted(block.keys) == np.flatnonzero((homes[0] == number) | (homes[1] == number)).tolist()
        spans = pairwise(block.data[0].offsets)
        assert [set(block.data[0].values[a:b].tolist()) for a, b in spans] == [sets[i] for i in block.keys]
        seen += len(block)
    shuffle.close()
    assert seen == 12_000


@pytest.mark.parametrize("memory", ["1MB", "128KB"])
def test_a_shuffle_on_disk_keeps_columns_that_change_their_form_along_the_stream(memory):
    def batch(step):
        keys = np.arange(1000) + 1000 * step
        weights = None if step % 4 < 2 else keys.repeat(2) / 2
        graph = Ragged("graph", np.arange(1001) * 2, keys.repeat(2) << step * 4, weights)
        ids = Ragged.of_bytes(b"n%d" % key for key in keys) if step == 7 else -keys
        return Batch(keys, (graph,), ids, Ragged.of_bytes(b"x" * (key % (50 * step + 1)) for key in keys))

    def items(batch):
        graph = batch.data[0]
        weights = np.ones(len(graph.values)) if graph.weights is None else graph.weights
        rows = (graph.values.reshape(-1, 2).tolist(), weights.reshape(-1, 2).tolist())
        return list(zip(batch.keys.tolist(), batch.labels(), batch.records.to_bytes(), *rows, strict=True))

    batches = [batch(step) for step in range(12)]
    plan = replace(block_and_plan([{1}], k=2, shuffle=True, memory=memory)[1], blank=batches[0][:0])
    with closing(Shuffle(plan)) as shuffle:
        found = [item for _, block in shuffle.blocks(shuffle.take(batches)) for item in items(block)]
    assert sorted(found) == [item for batch in batches for item in items(batch)]


def test_the_seed_decides_the_shuffle():
    ids = [select(many_sets(5000), 10, shuffle=True, seed=seed).ids for seed in (0, 0, 1)]
    assert ids[0] == ids[1] != ids[2]


@pytest.mark.parametrize("kind", ["vectors", "sets"])
def test_sorted_input_gets_a_notice_and_random_input_does_not(kind):
    random = np.random.default_rng(0)
    classes = np.repeat(np.arange(5), 600)
    if kind == "vectors":
        items = list(random.normal(size=(5, 20))[classes] + random.normal(size=(3000, 20)))
    else:
        items = [set((20 * group + random.integers(30, size=8)).tolist()) for group in classes]

    def noticed(items, **options):
        return any(
            "shuffle=True" in notice for notice in select(items, 10, block_size=174, **options).notices
        )

    assert noticed(items)
    assert not noticed(items, shuffle=True)
    assert not any(noticed([items[i] for i in random.permutation(3000)]) for _ in range(10))
