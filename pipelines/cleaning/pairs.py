"""The pairs that the report on cleaning shows, with their texts."""

from collections.abc import Iterable

import numpy as np

from streamcore.cleaning.verdicts import NEAR_COPY, OUTLIER, OVERLAP, SHOWN_PAIRS, Verdicts
from streamcore.connectors.formats.layout import Layout
from streamcore.connectors.output.pairs_report import ShownPair, ShownRecord, render_pairs
from streamcore.connectors.output.writers import record_texts
from streamcore.connectors.stages.references import Contents, References
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, take
from streamcore.pipelines.cleaning.passes import Findings
from streamcore.pipelines.cleaning.rereading import Batches, name_reference


def render_findings(findings: Findings, batches: Batches, layout: Layout, notices: list[str]) -> str:
    above = _weakest(findings, NEAR_COPY, 1)
    overlaps = _weakest(findings, OVERLAP, 1)
    outliers = _weakest(findings, OUTLIER, -1)
    below = findings.closest
    keys = [above.keys, above.matches, below.later, below.earlier, overlaps.keys, outliers.keys]
    records = _read_records(batches(), np.concatenate(keys), layout)
    references = findings.inspector.references
    pairs = {
        "above": [
            ShownPair(value, records[key], records[match])
            for key, _, match, value in zip(*above, strict=True)
        ],
        "below": [
            ShownPair(value, records[key], records[other]) for key, other, value in zip(*below, strict=True)
        ],
        "overlaps": [
            ShownPair(value, records[key], _show_reference(references, match) if references else None)
            for key, _, match, value in zip(*overlaps, strict=True)
        ],
        "outliers": [
            ShownPair(value, records[key], None) for key, _, _, value in zip(*outliers, strict=True)
        ],
    }
    facts = {name: getattr(findings, name) for name in ("records", "kept", "counts", "method", "threshold")}
    return render_pairs(facts | {"description": layout.description, "notices": notices}, pairs)


def _weakest(findings: Findings, reason: int, sign: int) -> Verdicts:
    """The drops for a reason whose similarities, times the sign, are lowest."""
    best = Verdicts.in_order([])
    for verdicts in findings.verdicts():
        best = Verdicts.in_order([best, verdicts.take(verdicts.reasons == reason)])
        best = best.take(np.argsort(sign * best.similarities, kind="stable")[:SHOWN_PAIRS])
    return best


def _read_records(batches: Iterable[Batch], keys: Array, layout: Layout) -> dict[int, ShownRecord]:
    """Each with the text that was compared, or else as it stands."""
    records = {}
    for batch in batches:
        some = batch[np.isin(batch.keys, keys)]
        if not len(some):
            continue
        texts = Contents.of(some).texts
        shown = (
            record_texts(some, layout)
            if texts is None
            else [text.decode(errors="replace") for text in texts.to_bytes()]
        )
        for key, label, text in zip(some.keys.tolist(), some.labels(), shown, strict=True):
            records[key] = ShownRecord(f"record {label}", "" if text == str(label) else text)
    return records


def _show_reference(references: References, number: int) -> ShownRecord:
    place, record = references.locate(number)
    texts = references.contents[place].texts
    text = b"" if texts is None else take(texts, slice(record, record + 1)).to_bytes()[0]
    return ShownRecord(name_reference(references, number), text.decode(errors="replace"))
