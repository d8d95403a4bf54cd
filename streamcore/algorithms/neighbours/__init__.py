"""A solver for objectives in which an item counts only its nearest pick. Start at `solving`.

With many picks, an item's nearest is one of a few that lie close by, so it is compared with those alone.
docs/internals/large-k.md explains the method.
"""
