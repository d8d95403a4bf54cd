"""A wheel of this very installation, for workers elsewhere. It needs no checkout, build tool or network."""

import base64
import hashlib
import zipfile
from importlib import import_module, metadata
from pathlib import Path

from streamcore.pipelines.code_version import PACKAGES

NAME = "streamcore_select"
_WHEEL = "Wheel-Version: 1.0\nGenerator: streamcore\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def write_wheel(folder: str) -> str:
    """Returns its path."""
    installed = metadata.distribution(NAME)
    stem = f"{NAME}-{installed.version}"
    files = {}
    # In a checkout the three packages lie side by side, and not as they are imported.
    for package in PACKAGES:
        home = Path(import_module(package).__path__[0])
        for file in sorted(home.rglob("*")):
            if file.suffix in (".py", ".typed", ".html"):
                files[f"{package.replace('.', '/')}/{file.relative_to(home).as_posix()}"] = file.read_bytes()
    description = installed.read_text("METADATA") or installed.read_text("PKG-INFO") or ""
    files[f"{stem}.dist-info/METADATA"] = description.encode()
    files[f"{stem}.dist-info/WHEEL"] = _WHEEL.encode()
    record = "".join(f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items())
    files[f"{stem}.dist-info/RECORD"] = f"{record}{stem}.dist-info/RECORD,,\n".encode()
    path = Path(folder, f"{stem}-py3-none-any.whl")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return str(path)


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
