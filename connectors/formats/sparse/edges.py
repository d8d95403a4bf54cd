"""An undirected graph, an edge a line. Its items are the nodes, each with its neighbours."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from streamcore.connectors.files.inputs import Chunk, Head, Input
from streamcore.connectors.formats.base import Format, Layout, Parsed
from streamcore.connectors.formats.scanning.characters import SPACE
from streamcore.connectors.formats.scanning.decimals import decimals
from streamcore.connectors.formats.scanning.tokens import OTHER, PLAIN, Tokens, pieces, tokenise
from streamcore.connectors.formats.sparse.grouping import Entries, EntrySorter
from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, as_ragged, offsets_of
from streamcore.objectives.faults import Fault

_PAIR = re.compile(rb"[\s,]*+-?\d++[\s,]++-?\d++[\s,]*+")
_STARTS_WITH_PAIR = re.compile(rb"[\s,]*+-?\d++[\s,]++-?\d++([\s,]|$)")
_HEADER = re.compile(
    rb'(?i)[\s,;"]*(source|src|from|node_?1)\w*"?[\s,;]+"?(target|dst|dest|to|node_?2)(_?node)?(_?id)?\b'
)
_INDEXED = re.compile(rb'(?i)("")?[,;]|"?(id|index|unnamed: 0)"?[\s,;]+(?="?(source|src|from|node_?1))|\t')
_ATTRIBUTES = re.compile(rb"(?<![^\r\n])(\S++ \S++ )\{(?:[^\r\n]*?'weight': ([^,}\r\n]+))?+[^\r\n]*\}")
_WHOLE = re.compile(rb"(?<![^\s,;])(-?\d+)\.0+(?![^\s,;])")
_PIECE = 6  # The bytes of a label that one float64 holds exactly.


class Edges(Format):
    """An edge a line, regrouped into nodes."""

    regroups = True

    @classmethod
    def recognises(cls, head: Head) -> bool:
        return bool(head.records) and all(map(_PAIR.fullmatch, head.records))

    def examine(self, input: Input, first: Format | None) -> None:
        self.refuse_columns()
        self.layout = Layout(self.name, "edges, each node with its neighbours")
        records = [line.replace(b'"', b" ").strip() for line in input.head.records]
        top = _count_header_lines([line.replace(b";", b",") for line in records])
        semicolons = bool(records[top:]) and all(b";" in line for line in records[top : top + 10])
        separator = ";" if semicolons else ","
        self._separator: str = first._separator if isinstance(first, Edges) else separator
        self._indexed = False
        """Whether each line starts with a row number, as pandas and R write by default."""
        self._attributed = bool(records) and bool(re.fullmatch(rb"\S+ \S+ \{.*\}", records[0]))
        """Whether each edge ends with a dict, as networkx writes by default."""
        if top:
            line = [line.strip() for line in input.head.lines].index(input.head.records[top - 1]) + 1
            self.skip_lines(line)
            header, below = input.head.lines[line - 1], input.head.lines[line : line + 10]
            self._indexed = bool(_INDEXED.match(header)) and not all(
                map(_INDEXED.match, filter(bytes.strip, below))
            )
            also = ", and the first column for row numbers" if self._indexed else ""
            input.notify("{}, line {} was taken for a header, not an edge{}.", line, also)

    def parse(self, chunk: Chunk) -> Parsed:
        """An item for each edge, for `regroup`. The lines go along if they hold labels to be kept."""
        named = self.options.format is not None
        tokens = self._loose_tokens(chunk.data) if named else tokenise(chunk.data, self._separator)
        lengths = np.diff(tokens.offsets)
        firsts = tokens.offsets[:-1]
        ends = np.stack([firsts, firsts + (lengths > 1)], axis=1).ravel()
        kinds = tokens.kinds[ends]
        weights = None
        if named:
            misfits = np.flatnonzero((lengths < 2) | (lengths > 3))
            faults = [Fault(misfits, "an edge must be two nodes and an optional weight")]
            if (lengths == 3).any():
                weights = np.ones(len(tokens))
                weights[lengths == 3] = decimals(tokens.text, tokens.spans[firsts[lengths == 3] + 2])
                unusable = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
                faults.append(Fault(unusable, "the weight is not a number of at least 0"))
                weights = np.repeat(weights, 2)
        else:
            misfits = np.flatnonzero((lengths != 2) | (kinds[::2] >= OTHER) | (kinds[1::2] >= OTHER))
            hint = phrase(
                "Pass {format:edges} if there are weights or named nodes, {format:sets} if these are sets."
            )
            faults = [
                Fault(misfits, "the lines before were edges of two integers, but this one is not", hint, True)
            ]
        pairs = Ragged("graph", np.arange(0, len(ends) + 1, 2), tokens.values[ends], weights)
        batch = Batch(
            np.empty(len(tokens), np.int64), (pairs,), records=tokens.records() if kinds.any() else None
        )
        return Parsed(batch, tokens.lines, tokens.numbers, faults)

    def _loose_tokens(self, text: Array) -> Tokens:
        """Spreadsheets and pandas may write the node 7 as "7" or as 7.0."""
        if self._attributed:
            text = np.frombuffer(_ATTRIBUTES.sub(rb"\1\2", text.tobytes()), np.uint8)
        if self._indexed:
            text = self._without_first(text)
        if (quotes := text == ord('"')).any():
            text = np.where(quotes, np.uint8(SPACE), text)
        tokens = tokenise(text, self._separator, spans=True)
        nodes = np.minimum(tokens.offsets[:-1, None] + np.arange(2), tokens.offsets[1:, None] - 1).ravel()
        if np.isnan(decimals(text, tokens.spans[nodes[tokens.kinds[nodes] == OTHER]])).all():
            return tokens
        whole = np.frombuffer(_WHOLE.sub(rb"\1", text.tobytes()), np.uint8)
        return tokenise(whole, self._separator, spans=True)

    def _without_first(self, text: Array) -> Array:
        """The text with each record's first token blanked, unless it is the only one."""
        tokens = tokenise(text, self._separator, spans=True)
        starts, stops = tokens.spans[tokens.offsets[:-1][np.diff(tokens.offsets) > 1]].T
        marks = np.zeros(len(text) + 1, np.int8)
        marks[starts], marks[stops] = 1, -1
        return np.where(np.cumsum(marks[:-1], dtype=np.int8), np.uint8(SPACE), text)

    def regroup(self, records: Iterator[Batch]) -> Iterator[Batch]:
        memory = self.options.memory_bytes
        with EntrySorter(memory, np.maximum) as edges, EntrySorter(memory // 4, np.maximum) as labels:
            weighted = labelled = False
            for batch in records:
                ends = as_ragged(batch.data[0])
                nodes = ends.values.view(np.int64)
                weights = ends.weights
                weights = weights if weights is not None and (weights != 1).any() else None
                weighted |= weights is not None
                edges.add(Entries(nodes, nodes.reshape(-1, 2)[:, ::-1].ravel(), weights))
                if batch.records is not None:
                    spellings = _spellings(as_ragged(batch.records), self._separator)
                    labelled |= len(spellings.rows) > 0
                    labels.add(spellings)
                if self.input.size is None:
                    yield _nodes(Entries(nodes[:0], nodes[:0]), weighted, None)
            for span in edges.ranges():
                graph = _nodes(edges.between(*span), weighted, labels.between(*span) if labelled else None)
                offsets = as_ragged(graph.data[0]).offsets
                cuts = np.searchsorted(offsets, np.arange(0, offsets[-1], self.options.read_bytes // 8 + 1))
                yield from (
                    graph[start:stop] for start, stop in pairwise(sorted({*cuts.tolist(), len(graph)}))
                )


def may_be_edges(head: Head) -> bool:
    """Whether a table has the header of an edge list, or no header and two integers first on each line."""
    return any(map(_is_header, head.records[:5])) or all(map(_STARTS_WITH_PAIR.match, head.records))


def _is_header(line: bytes) -> bool:
    index = _INDEXED.match(line)
    return bool(_HEADER.match(line, index.end() if index else 0))


def _count_header_lines(records: list[bytes]) -> int:
    """How many records are a header, and the titles above it."""
    for count, line in enumerate(records[:5], 1):
        if _STARTS_WITH_PAIR.match(line):
            break
        names_only = not re.search(rb"(^|[\s,])(?<!Unnamed: )-?\d+([\s,]|$)", line)
        alone = count == 1 and len(records) > 1 and all(map(_STARTS_WITH_PAIR.match, records[1:]))
        if names_only and (alone or _is_header(line)):
            return count
    return 0


def _nodes(edges: Entries, weighted: bool, spellings: Entries | None) -> Batch:
    """Each node first, and then its neighbours in rising order."""
    first = np.ones(len(edges.rows), bool)
    first[1:] = edges.rows[1:] != edges.rows[:-1]
    keys = edges.rows[first]
    loops = edges.rows == edges.columns
    rows, neighbours, weights = edges.at(~loops) if loops.any() else edges
    starts = np.searchsorted(rows, keys)
    offsets = np.append(starts + np.arange(len(keys)), len(rows) + len(keys))
    values = np.insert(neighbours, starts, keys).view(np.uint64)
    if weighted:
        weights = np.ones(len(values)) if weights is None else np.insert(weights, starts, 1.0)
    ids = None if spellings is None else _labels(keys, spellings)
    return Batch(keys, (Ragged("graph", offsets, values, weights),), ids=ids, numbered=False)


def _spellings(lines: Ragged, separator: str) -> Entries:
    """The labels that their keys do not spell, as numbered pieces, which can be grouped on disk too."""
    tokens = tokenise(lines.values, separator, spans=True)
    ends = np.concatenate([tokens.offsets[:-1], tokens.offsets[:-1] + 1])
    ends = ends[tokens.kinds[ends] != PLAIN]
    keys, chosen = np.unique(tokens.values[ends].view(np.int64), return_index=True)
    labels = pieces(tokens.text, *tokens.spans[ends[chosen]].T)
    lengths = np.diff(labels.offsets)
    counts = -(-lengths // _PIECE)
    firsts = offsets_of(counts)
    places = np.repeat(firsts[:-1] * _PIECE - labels.offsets[:-1], lengths) + np.arange(len(labels.values))
    padded = np.zeros((firsts[-1], 8), np.uint8)
    padded[places // _PIECE, places % _PIECE] = labels.values
    numbers = np.arange(firsts[-1]) - np.repeat(firsts[:-1], counts)
    return Entries(np.repeat(keys, counts), numbers, padded.view("<u8").ravel().astype(np.float64))


def _labels(keys: Array, spellings: Entries) -> Ragged:
    plain = np.flatnonzero(~np.isin(keys, spellings.rows))
    spelt = np.empty(0) if spellings.values is None else spellings.values
    padded = np.concatenate([spelt.astype("<u8").view(np.uint8), keys[plain].astype("S24").view(np.uint8)])
    owners = np.concatenate([np.searchsorted(keys, spellings.rows), np.repeat(plain, 3)])
    padded = padded.reshape(-1, 8)[np.argsort(owners, kind="stable")]
    lengths = np.bincount(np.sort(owners), np.count_nonzero(padded, axis=1), len(keys))
    return Ragged("bytes", offsets_of(lengths.astype(np.int64)), padded[padded != 0])
