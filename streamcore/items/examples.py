"""The items that the picks are to resemble, or to steer away from."""

from typing import NamedTuple

from streamcore.items.batch import Batch


class Examples(NamedTuple):
    """What the options `like` and `unlike` name, once it has been read. Each is None until then."""

    like: Batch | None = None
    unlike: Batch | None = None


NO_EXAMPLES = Examples()
