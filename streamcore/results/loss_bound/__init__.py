"""A proof that no k items have a lower `loss` than some number. Start at `proof`.

docs/internals/loss-bound.md explains the method.
"""
