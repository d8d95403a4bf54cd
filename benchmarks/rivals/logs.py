"""Drain3 on a log. It runs as a process of its own, in the peers' environment, and prints JSON."""

import gzip
import json
import sys

from drain3 import TemplateMiner
from drain3.masking import MaskingInstruction
from drain3.template_miner_config import TemplateMinerConfig

THRESHOLDS = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_DATE_WORDS = "Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|Mon|Tue|Wed|Thu|Fri|Sat|Sun"
MASKS = (None, r"\S*\d\S*", rf"\S*\d\S*|\b(?:{_DATE_WORDS})\b")


def clusters_of(path: str, threshold: float | None = None, mask: str | None = None) -> list[int]:
    """Each line's cluster. Without a threshold or a mask, Drain3 runs as it comes."""
    config = TemplateMinerConfig()
    if threshold:
        config.drain_sim_th = threshold
    if mask:
        config.masking_instructions = [MaskingInstruction(mask, "N")]
    miner = TemplateMiner(config=config)
    with (gzip.open if path.endswith(".gz") else open)(path, "rt", errors="replace") as file:
        return [miner.add_log_message(line)["cluster_id"] for line in file]


if __name__ == "__main__":
    task, path = sys.argv[1:]
    if task == "count":
        print(len(set(clusters_of(path))))
    else:
        tuned = [clusters_of(path, threshold, mask) for threshold in THRESHOLDS for mask in MASKS]
        print(json.dumps([clusters_of(path), *tuned]))
