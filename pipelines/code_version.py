"""Which streamcore this is, exactly. The workers of a job on a cluster must run the launcher's code."""

import hashlib
from functools import cache
from importlib import import_module
from pathlib import Path

PACKAGES = ("streamcore", "streamcore.connectors", "streamcore.pipelines")
OTHER_CODE = (
    "a worker runs another version of streamcore than this machine. Install the same one on all of them."
)


@cache
def code_version() -> str:
    """A hash of the source, since installs from different commits may have the same version number."""
    files = {}
    # In a checkout the three packages lie side by side, and not as they are imported.
    for package in PACKAGES:
        home = Path(import_module(package).__path__[0])
        for file in home.rglob("*.py"):
            files[f"{package.replace('.', '/')}/{file.relative_to(home).as_posix()}"] = file
    digest = hashlib.sha256()
    for name in sorted(files):
        digest.update(files[name].read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
