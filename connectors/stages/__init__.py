"""The steps between reading and selecting. A new one is one file with a `base.Stage`, and one line here."""

from importlib import import_module

from streamcore.connectors.stages.base import Stage

# Items pass through them in this order, so a filter that reads text stands before "embed".
STAGES = {
    "overlap": "overlap.DropOverlaps",
    "words": "overlap.SplitWords",
    "embed": "embed.Embed",
    "similar": "overlap.DropSimilar",
}


def stage_kinds() -> list[type[Stage]]:
    places = (path.rpartition(".") for path in STAGES.values())
    return [getattr(import_module(f"{__name__}.{module}"), name) for module, _, name in places]
