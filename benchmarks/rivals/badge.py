"""One round of small-text's BADGE. It runs in an environment of its own.

python badge.py ROUND.npz COUNT

The file holds the unlabelled texts' `vectors`, and the model's `probabilities` for them.
"""

import json
import sys
from importlib import import_module
from typing import Any
from unittest.mock import MagicMock

import numpy as np


def import_badge() -> Any:
    """Its module imports PyTorch, which is gigabytes to install and which BADGE never calls."""
    import_module("small_text")
    utilities = [f"small_text.integrations.pytorch.utils.{name}" for name in ("misc", "data")]
    unused = ["torch", "torch.nn", "torch.nn.functional", *utilities]
    sys.modules.update({name: MagicMock() for name in unused})
    strategies = import_module("small_text.integrations.pytorch.query_strategies.strategies")
    for name in unused:
        del sys.modules[name]
    return strategies.BADGE


if __name__ == "__main__":
    given = np.load(sys.argv[1])
    vectors = given["vectors"]
    probabilities = given["probabilities"]
    strategy = import_badge()(probabilities.shape[1])
    every = np.arange(len(vectors))
    picks = strategy.sample(None, None, every, None, None, int(sys.argv[2]), vectors, probabilities)
    print(json.dumps(picks.tolist()))
