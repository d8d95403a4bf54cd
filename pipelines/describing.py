"""The table of options in words, for `--help`, for `help()` and for editors."""

import inspect
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from streamcore import validation as valid
from streamcore.connectors.formats import FORMATS
from streamcore.objectives import OBJECTIVES
from streamcore.options import TABLE, Option, with_trait

Documented = TypeVar("Documented")

KEYWORDS = tuple(name for name in TABLE if name != "k")
"""The options that Python's functions take as `**options`."""
_TWO_PASSES = ("shuffle", "clean", "drop_outliers", "label_column", "min_per_group")
STREAM_KEYWORDS = tuple(name for name in KEYWORDS if name not in (*with_trait("files"), *_TWO_PASSES))
"""Those that apply to items that are handed over in batches, as they are to a `Selector` or in Beam."""
_TYPES: dict[Any, str] = {
    valid.count: "int",
    valid.number: "float",
    valid.text: "str",
    valid.size: "int | str",
    valid.share: "float | str",
    valid.column_name: "str | int",
    valid.column_names: "str | int | Sequence[str | int]",
    valid.mapping: "Mapping[str, Any]",
}


def meaning(option: Option) -> str:
    text = option.help.format(formats=", ".join(FORMATS), objectives=", ".join(OBJECTIVES))
    has_default = option.value and isinstance(option.default, str | int | float)
    return f"{text} [default: {option.default}]" if has_default else text


def python_type(name: str) -> str:
    """What a caller may pass, which is more than `Options` keeps: a size may be "2GB"."""
    option = TABLE[name]
    if name in ("per_group", "score_weight"):
        return f"{type(option.default or 1).__name__} | str"
    if option.check:
        return _TYPES.get(getattr(option.check, "func", option.check), "Any")
    if option.value is None:
        return "bool"
    if "|" in option.value:
        return "Literal[{}]".format(", ".join(f'"{choice}"' for choice in option.value.split("|")))
    return "Any" if name == "objective" else "str"


def listing_options(
    names: Iterable[str], *, in_signature: bool = False
) -> Callable[[Documented], Documented]:
    """Add these options to the end of a docstring, group by group, and if asked to the signature."""
    names = list(names)

    def decorate(documented: Documented) -> Documented:
        if in_signature:
            live: Any = documented
            live.__signature__ = _spelt_out(inspect.signature(live), names)
        if not documented.__doc__:  # python -OO
            return documented
        groups: dict[str, list[str]] = {}
        for name in names:
            entry = f"{name} ({python_type(name)}): {meaning(TABLE[name])}"
            lines = textwrap.wrap(entry, 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
            groups.setdefault(TABLE[name].group, []).extend(lines)
        sections = ("\n".join([f"{group}:", *lines]) for group, lines in groups.items())
        documented.__doc__ = "\n\n".join([inspect.cleandoc(documented.__doc__), *sections])
        return documented

    return decorate


def _spelt_out(signature: inspect.Signature, names: Iterable[str]) -> inspect.Signature:
    """Notebooks complete keywords from the signature of the live function, and do not read its types."""
    *own, rest = signature.parameters.values()
    options = (inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in names)
    return signature.replace(parameters=[*own, *options, rest])
