"""Drain3 on a log. It runs as a process of its own, in the peers' environment, and prints JSON."""

import gzip
import json
import sys

from drain3 import TemplateMiner
from drain3.masking import MaskingInstruction
from drain3.template_miner_config import TemplateMinerConfig

THRESHOLDS = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def clusters_of(path: str, threshold: float | None = None) -> list[int]:
    """Each line's cluster. With a threshold, fields with digits are masked too."""
    config = TemplateMinerConfig()
    if threshold:
        config.drain_sim_th = threshold
        config.masking_instructions = [MaskingInstruction(r"\S*\d\S*", "N")]
    miner = TemplateMiner(config=config)
    with (gzip.open if path.endswith(".gz") else open)(path, "rt", errors="replace") as file:
        return [miner.add_log_message(line)["cluster_id"] for line in file]


if __name__ == "__main__":
    task, path = sys.argv[1:]
    if task == "count":
        print(len(set(clusters_of(path))))
    else:
        print(json.dumps([clusters_of(path, threshold) for threshold in (None, *THRESHOLDS)]))
