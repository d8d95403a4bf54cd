"""Greedy on items that lie on disk, for objectives that are sums over elements, such as coverage.

Such an objective needs only a few numbers for each element in memory, however many picks there are.
docs/internals/large-k.md describes the method.
"""
