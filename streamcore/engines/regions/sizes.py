"""How much of the memory a region and the survey may take."""

from streamcore.plan import Plan

_WORKSPACE = 512
"""The bytes of a point's lists, and of what is noted about it."""
_LARGEST = 2**19
"""Every item is compared with all the cells of its region, so a larger one is slow, whatever the memory."""
_MOST_SURVEYED = 2**15
_MOST_SURVEY_BYTES = 24 * 2**20
_CLUSTERS_PER_PICK = 3
_AMPLE_CLUSTERS = 4096


def vector_bytes(plan: Plan) -> int:
    return 4 * max(1, int(plan.blank.vectors.shape[1]))


def region_capacity(plan: Plan, item_bytes: float) -> int:
    """How many such items fit in a region. Two regions are solved at once, in half of the memory."""
    return int(2 * plan.memory_share_bytes // (item_bytes + _WORKSPACE))


def most_in_region(plan: Plan, items: int, size: int) -> int:
    """For a stream of that many items and bytes."""
    return min(_LARGEST, region_capacity(plan, size / items + vector_bytes(plan)))


def survey_sample_size(plan: Plan) -> int:
    room = min(_MOST_SURVEY_BYTES, plan.memory_share_bytes // 2)
    return max(256, min(_MOST_SURVEYED, room // vector_bytes(plan)))


def clusters_for_moving(plan: Plan, items: int) -> int:
    """Into how many clusters the regions sum up a stream, so that picks can move. 0 if too few would fit."""
    fitting = 4 * plan.memory_share_bytes // (7 * vector_bytes(plan) + 2 * _WORKSPACE)
    wanted = max(_CLUSTERS_PER_PICK * plan.picks, min(_AMPLE_CLUSTERS, items // 32))
    count = min(wanted, fitting, items // 4)
    return count if count >= 2 * plan.picks else 0
