"""Choose the documents that cover the most vocabulary: first any 20, then as many as 1,000 words allow.

The documents are the docstrings of some standard modules. Any iterable of strings would do.
"""

import argparse
import decimal
import inspect
import logging
import pathlib
import random
import re
import statistics
import tarfile

import streamcore

found = (
    inspect.getdoc(member)
    for module in (argparse, decimal, inspect, logging, pathlib, random, re, statistics, tarfile)
    for _, owner in inspect.getmembers(module)
    for member in (owner, *(vars(owner).values() if inspect.isclass(owner) else ()))
    if callable(member)
)
documents = sorted(set(filter(None, found)))


def vocabulary(texts):
    return len({word for text in texts for word in re.findall(r"\w+", text.casefold())})


# A sorted list is not in random order, which the guarantee needs. `shuffle` sees to that.
result = streamcore.select(documents, k=20, shuffle=True, certify=True)
print(f"{len(documents)} documents use {vocabulary(documents)} words")
print(f"20 random ones use {vocabulary(random.Random(0).sample(documents, 20))}")
print(f"20 picked ones use {vocabulary(result.records)}, and no 20 can use more than {result.upper_bound}")

# Long documents cover more, so it is fairer to charge for length.
rows = [{"text": text, "length": len(text.split())} for text in documents]
cheap = streamcore.select(rows, column="text", cost_column="length", budget=1000, shuffle=True)
print(
    f"a budget of 1000 buys {len(cheap.ids)} documents of total length {cheap.cost:g} that use {cheap.value}"
)
