"""Pick the best k items from a stream too large to hold, in one pass, with a guarantee.

This file is the package's front door, not part of the engine. It loads each public name on first use,
so that `streamcore --help` need not wait for numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamcore.errors import InputError

if TYPE_CHECKING:
    from streamcore.logs.patterns import Pattern
    from streamcore.pipelines.api import Selector, check_objective, select
    from streamcore.pipelines.drivers.local.cleaned import clean
    from streamcore.pipelines.drivers.local.evaluating import evaluate
    from streamcore.pipelines.drivers.local.log_patterns import LogPatterns, patterns
    from streamcore.pipelines.embedding import embed
    from streamcore.results.cleaned import Cleaned
    from streamcore.results.result import Result

    from .objectives.custom import SetFunction

__all__ = [
    "Cleaned",
    "InputError",
    "LogPatterns",
    "Pattern",
    "Result",
    "Selector",
    "SetFunction",
    "check_objective",
    "clean",
    "embed",
    "evaluate",
    "patterns",
    "select",
]

_HOMES = {
    "Cleaned": "results.cleaned",
    "clean": "pipelines.drivers.local.cleaned",
    "LogPatterns": "pipelines.drivers.local.log_patterns",
    "Pattern": "logs.patterns",
    "patterns": "pipelines.drivers.local.log_patterns",
    "Result": "results.result",
    "SetFunction": "objectives.custom",
    "embed": "pipelines.embedding",
    "evaluate": "pipelines.drivers.local.evaluating",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("streamcore-select")
    if name == "sklearn":
        return import_module("streamcore.sklearn")
    if name not in __all__:
        raise AttributeError(f"module 'streamcore' has no attribute {name!r}")
    return getattr(import_module(f"streamcore.{_HOMES.get(name, 'pipelines.api')}"), name)


def __dir__() -> list[str]:
    return __all__
