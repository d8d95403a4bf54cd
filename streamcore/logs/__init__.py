"""What streamcore knows about logs. `engines/patterns.py` puts it on the interface that drivers run.

lines ── records ──► records ── masking ──► templates ── counts ──► a tally ── patterns ──► patterns
"""
