"""Print pipelines/keywords.py from the table of options. `make reference` runs this."""

import textwrap

from streamcore.options import FOR_CLEANING, FOR_EMBEDDING, SCORING, TABLE
from streamcore.pipelines.describing import KEYWORDS, meaning, python_type

START = '''"""The options as typed keywords, so that editors complete them.

`make reference` writes this file from the table in streamcore/options.py. Do not edit it.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict
'''
OBJECTIVE = ("objective", "params")
"""`SubsetSelector` has these as arguments of its own, so its keywords must not repeat them."""


def typed(name, bases, about, options=(), untyped=()):
    lines = ["", f"class {name}({bases}, total=False):", f'    """{about}"""']
    lines += [""] * bool(options or untyped)
    for option in options:
        kind, said = python_type(option), f'"""{meaning(TABLE[option])}"""'
        lines.append(f"    {option}: {kind if kind == 'Any' else f'{kind} | None'}")
        lines += textwrap.wrap(said, 110, initial_indent=" " * 4, subsequent_indent=" " * 4)
    return "\n".join([*lines, *(f"    {option}: Any" for option in untyped), ""])


def module():
    scoring = [name for name in SCORING if name not in (*OBJECTIVE, *FOR_EMBEDDING)]
    picking = [name for name in KEYWORDS if name not in SCORING]
    passed_on = ("k", "initial", "vectors", "certify")
    parts = [
        typed("EmbedKeywords", "TypedDict", "The keywords of `embed`.", FOR_EMBEDDING),
        typed("_Scoring", "EmbedKeywords", "How to compare the items.", scoring),
        typed("_Picking", "TypedDict", "How to pick among them.", picking),
        typed("EvaluateKeywords", "_Scoring", "The keywords of `evaluate`.", OBJECTIVE),
        typed(
            "SelectKeywords",
            "EvaluateKeywords, _Picking",
            "The keywords of `select`, `Selector` and Beam's `Select`.",
        ),
        typed("CleanKeywords", "TypedDict", "The keywords of `clean`.", FOR_CLEANING),
        typed("SubsetKeywords", "_Scoring, _Picking", "The keywords of `SubsetSelector`.", untyped=passed_on),
    ]
    return "\n".join([START, *parts])


if __name__ == "__main__":
    print(module(), end="")
