"""Print the tables of docs/benchmarks.md.

python benchmarks/run.py DATA [SECTION...]
"""

import argparse
import os
import tempfile
from importlib import import_module
from pathlib import Path

SECTIONS = {
    "text": "training embedding embedding_memory",
    "logs": "logs log_speed",
    "static_models": "model_speed million_texts model_quality languages",
    "labels": "rounds weights labelled_million",
    "cleaning": "planted by_wording by_cosine junk swayed cleaning_peers cleaning_scale",
    "large_k": "shares million k_means wide_rows scaling repeated assign",
    "proofs": "bounds bound_cost budgets many_picks",
    "memory": "vectors_on_disk records_on_disk",
    "purposes": "like purposes spread",
    "reading": "reading wide shards expanding",
    "peers": "peers growth",
    "quality": "quality",
    "limits": "floor start awkward resume",
    "tenfold": "tenfold",
    "on_beam": "beam",
    "on_kafka": "kafka",
}
MODULE_OF = {name: module for module, names in SECTIONS.items() for name in names.split()}

if __name__ == "__main__":
    # The peers inherit these, so that none of them reports on its use.
    os.environ.update(ORT_DISABLE_TELEMETRY="1", HF_HUB_DISABLE_TELEMETRY="1", DO_NOT_TRACK="1")
    parser = argparse.ArgumentParser(description="Measure quality, time and memory.")
    parser.add_argument(
        "data", type=Path, help="the folder of public data sets that docs/benchmarks.md lists"
    )
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"all by default: {', '.join(MODULE_OF)}"
    )
    parser.add_argument(
        "--scratch", type=Path, help="keep the generated inputs (15 GB) here, for the next run"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(MODULE_OF):
        parser.error(f"there is no section {unknown.pop()}")
    with tempfile.TemporaryDirectory() as temporary:
        scratch = arguments.scratch or Path(temporary)
        scratch.mkdir(parents=True, exist_ok=True)
        for name in arguments.sections or MODULE_OF:
            getattr(import_module(f"sections.{MODULE_OF[name]}"), name)(arguments.data, scratch)
