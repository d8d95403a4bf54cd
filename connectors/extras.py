"""The error for a feature whose optional packages are not installed."""

import shlex
from contextlib import suppress
from importlib.util import find_spec

from streamcore.errors import InputError


def require_extra(extra: str, *modules: str, needed_by: str = "this") -> None:
    if not all(map(find_spec, modules)):
        raise missing_extra(extra, needed_by)


def missing_extra(extra: str, needed_by: str, *more: str, where: str = "") -> InputError:
    """It names the extra's own packages, since that command works however streamcore was installed."""
    from importlib import metadata

    hint = f"In a checkout of streamcore, run: pip install {shlex.join([f'.[{extra}]', *more])}"
    with suppress(metadata.PackageNotFoundError):
        listed = (line.partition(";") for line in metadata.requires("streamcore-select") or ())
        packages = [package.strip() for package, _, marker in listed if f'"{extra}"' in marker]
        hint += f" (anywhere else: pip install {shlex.join([*packages, *more])})"
    return InputError(f'{needed_by} needs the extra "{extra}"', hint, where=where)
