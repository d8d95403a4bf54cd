"""The options as typed keywords, so that editors complete them.

`make reference` writes this file from the table in streamcore/options.py. Do not edit it.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict


class EmbedKeywords(TypedDict, total=False):
    """The keywords of `embed`."""

    format: str | None
    """The format of the files: parquet, arrow, xlsx, npz, safetensors, npy, fvecs, mtx, jsonl, json, libsvm,
    word2vec, edges, csv, sets, log, text. By default it is detected."""
    column: str | int | Sequence[str | int] | None
    """A column to pick by: its name, or its position from 1. By default streamcore chooses."""
    exclude_column: str | int | Sequence[str | int] | None
    """A column to leave out, such as a label."""
    id_column: str | int | None
    """The column that names the items. By default ids are record numbers from 0."""
    encoding: str | None
    """The files' text encoding, such as cp1251. By default it is detected."""
    sheet: str | int | None
    """The sheet of a spreadsheet, by name or by position from 1."""
    multiline: bool | None
    """In a log, keep a stack trace or any other continuation with its first line, as one record."""
    on_error: Literal["stop", "skip"] | None
    """What to do with a bad record. By default it stops the run, and a missing number in a table counts as
    its column's mean."""
    model: Any
    """The model to embed with: fast, which is hundreds of times faster than the default all-MiniLM-L6-v2, or
    a Hugging Face repository or a folder, as ONNX or in Model2Vec's format."""
    prompt: str | None
    """Text to put before each text, for a model that wants it, such as "query: "."""
    memory: int | str | None
    """The memory to work in, such as 256MB. By default it is 1GB."""
    workers: int | None
    """The number of threads, by default one per core. The picks do not depend on it."""


class _Scoring(EmbedKeywords, total=False):
    """How to compare the items."""

    like: Any
    """Examples, in the same form as the input. The picks resemble them, without repeating each other."""
    embed: bool | None
    """Pick texts by their meaning: a model turns each into a vector. It needs the extra `embed`."""
    all_columns: bool | None
    """Use all columns of numbers, categories, booleans and dates, scaled so that each counts equally."""
    scale: Literal["none", "standard"] | None
    """With standard, each column gets the same variance before distances are measured. [default: none]"""
    mix: Any
    """One part of a weighted sum of objectives, such as 0.5:coverage:text."""
    weight_column: str | int | None
    """A column of weights. For exemplars, a record of weight 3 counts as three copies would."""
    label_column: str | int | None
    """A column of classes, which is empty where a record has none yet. select picks the best records to label
    next. evaluate measures how good a model the subset trains."""
    seed: int | None
    """The seed of every random choice. [default: 0]"""


class _Picking(TypedDict, total=False):
    """How to pick among them."""

    until: float | str | None
    """Pick just enough items to reach this share of the value of all items, such as 95%."""
    unlike: Any
    """Records to steer away from. A pick counts only for what it adds beyond them."""
    clean: bool | None
    """Drop empty records, copies and near-copies before picking. A share of k is then a share of the rest."""
    threshold: float | None
    """The similarity from which two records are near-copies: by default 0.75 for wording, and 0.9 for the
    cosine of vectors."""
    against: Any
    """Records that must not leak, such as a test set. A record that is like one, or contains one, is
    dropped."""
    drop_outliers: float | str | None
    """Drop this share of the records, such as 3%: those whose vectors lie farthest from the rest."""
    shuffle: bool | None
    """Shuffle the items first, using temporary files if need be. Use it if the input is sorted or grouped."""
    n: int | None
    """The number of items, if you know it. The input is read in blocks, which then hold √(nk) items each.
    Without it, block j holds 2jk."""
    block_size: int | None
    """Items in a block, in place of √(nk). If all items fit in one block, the run is plain greedy."""
    levels: int | None
    """Levels of core-sets. More levels take less memory, but lose the guarantee. [default: 1]"""
    compress: Literal["greedy", "threshold", "sample"] | None
    """How a block is reduced to its core-set, the items kept from it. sample is for core-sets smaller than k.
    [default: greedy]"""
    epsilon: float | None
    """The step of threshold greedy, at most 0.5. [default: 0.1]"""
    coreset_size: int | None
    """Items kept from each block: by default k, or ⌈3.83k⌉ for pseudo-greedy."""
    multiplicity: int | None
    """Send each item to C blocks. It needs a shuffle. [default: 1]"""
    finish: Literal["polish", "greedy", "pseudo-greedy"] | None
    """How the picks are chosen from the core-sets. polish runs greedy, and then swaps picks for better ones.
    [default: polish]"""
    cost_column: str | int | None
    """The column of costs, for a budget or for the cheapest picks that reach a share."""
    budget: float | None
    """The most that the picks may cost together."""
    group_column: str | int | None
    """The column of groups, for quotas."""
    per_group: int | str | None
    """The most picks from any one group, or a share of each group such as 10%."""
    min_per_group: int | None
    """The fewest picks from each group. A smaller group is picked whole."""
    score_column: str | int | None
    """A column of quality scores, which are added to the value."""
    score_weight: float | str | None
    """What one unit of score is worth, in units of the objective. With auto, a trial run finds a weight at
    which both have a say. [default: 1.0]"""


class EvaluateKeywords(_Scoring, total=False):
    """The keywords of `evaluate`."""

    objective: Any
    """What makes a set of picks good: coverage, exemplars, features, logdet, spread, likeness, overlap,
    facility, cut, events. By default it is coverage for texts and sets, and exemplars for vectors."""
    params: Mapping[str, Any] | None
    """A parameter of the objective, such as metric=cosine."""


class SelectKeywords(EvaluateKeywords, _Picking, total=False):
    """The keywords of `select`, `Selector` and Beam's `Select`."""


class CleanKeywords(TypedDict, total=False):
    """The keywords of `clean`."""

    threshold: float | None
    """The similarity from which two records are near-copies: by default 0.75 for wording, and 0.9 for the
    cosine of vectors."""
    against: Any
    """Records that must not leak, such as a test set. A record that is like one, or contains one, is
    dropped."""
    drop_outliers: float | str | None
    """Drop this share of the records, such as 3%: those whose vectors lie farthest from the rest."""
    format: str | None
    """The format of the files: parquet, arrow, xlsx, npz, safetensors, npy, fvecs, mtx, jsonl, json, libsvm,
    word2vec, edges, csv, sets, log, text. By default it is detected."""
    column: str | int | Sequence[str | int] | None
    """A column to pick by: its name, or its position from 1. By default streamcore chooses."""
    exclude_column: str | int | Sequence[str | int] | None
    """A column to leave out, such as a label."""
    id_column: str | int | None
    """The column that names the items. By default ids are record numbers from 0."""
    encoding: str | None
    """The files' text encoding, such as cp1251. By default it is detected."""
    sheet: str | int | None
    """The sheet of a spreadsheet, by name or by position from 1."""
    multiline: bool | None
    """In a log, keep a stack trace or any other continuation with its first line, as one record."""
    on_error: Literal["stop", "skip"] | None
    """What to do with a bad record. By default it stops the run, and a missing number in a table counts as
    its column's mean."""
    embed: bool | None
    """Pick texts by their meaning: a model turns each into a vector. It needs the extra `embed`."""
    model: Any
    """The model to embed with: fast, which is hundreds of times faster than the default all-MiniLM-L6-v2, or
    a Hugging Face repository or a folder, as ONNX or in Model2Vec's format."""
    prompt: str | None
    """Text to put before each text, for a model that wants it, such as "query: "."""
    memory: int | str | None
    """The memory to work in, such as 256MB. By default it is 1GB."""
    workers: int | None
    """The number of threads, by default one per core. The picks do not depend on it."""


class SubsetKeywords(_Scoring, _Picking, total=False):
    """The keywords of `SubsetSelector`."""

    k: Any
    initial: Any
    vectors: Any
    certify: Any
