"""A model's files, in a folder or in a repository on the Hugging Face Hub.

Only JSON, ONNX and safetensors files are fetched and read, so no code of a repository's ever runs.
"""

import hashlib
import json
import os
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from streamcore.connectors.encoders.identity import ModelIdentity
from streamcore.errors import InputError, phrase

HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")
# One of these is fetched by the name of its branch, so that the cache can answer to that name when offline.
_ANCHORS = ("config.json", "config_sentence_transformers.json", "tokenizer.json")


class NoSuchModel(InputError):
    """The hub answered, and said that it has no such repository for us."""


class Repository(ABC):
    """One state of a model's files."""

    name: str

    @property
    @abstractmethod
    def files(self) -> list[str]:
        """Their paths from the top."""

    @abstractmethod
    def fetch(self, file: str) -> Path:
        """Where the file is on this machine, once it has been downloaded if need be."""

    @abstractmethod
    def version(self, used: Sequence[str]) -> str:
        """It changes if one of the `used` files does."""

    def read_json(self, file: str, kind: type = dict) -> Any:
        """A JSON file's contents, which are empty if there is no such file."""
        if file not in self.files:
            return kind()
        path = self.fetch(file)
        with suppress(ValueError):
            if isinstance(found := json.loads(path.read_bytes()), kind):
                return found
        raise InputError("the file is damaged", "Fetch the model again.", where=str(path))

    def require_version(self, version: str, used: Sequence[str]) -> None:
        if self.version(used) != version:
            raise _changed(self.name)


class ModelFolder(Repository):
    """A folder on this machine. Its version is a hash of its files."""

    def __init__(self, path: str) -> None:
        self.name = os.path.abspath(path)

    @cached_property
    def files(self) -> list[str]:
        return _files_in(Path(self.name))

    def fetch(self, file: str) -> Path:
        path = Path(self.name, file)
        if not path.is_file():
            raise InputError(f"the model lacks its file {file}", "Fetch the model again.", where=self.name)
        return path

    def version(self, used: Sequence[str]) -> str:
        paths = map(self.fetch, used)
        return _digest(tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in paths))


class HubCommit(Repository):
    """One commit of a repository, which is its version. The network is used only for what is not cached."""

    def __init__(self, name: str, commit: str, files: list[str] | None = None) -> None:
        self.name = name
        self.commit = commit
        self._files = files
        self._announced = False

    @staticmethod
    def resolve(name: str, revision: str) -> "HubCommit":
        """The commit that a branch or a tag is at. Without a connection, it is the cached one."""
        import huggingface_hub as hub

        try:
            info = hub.model_info(name, revision=revision, timeout=20)
            files = [file.rfilename for file in info.siblings or ()]
            anchor = next((file for file in _ANCHORS if file in files), None)
            if anchor:
                hub.hf_hub_download(name, anchor, revision=revision)
        except Exception as error:  # The hub's client has changed its HTTP library, and so its errors.
            for file in _ANCHORS:
                if cached := _cached(name, file, revision):
                    return HubCommit(name, cached.parent.name, _files_in(cached.parent))
            raise _unavailable(name, error) from error
        return HubCommit(name, str(info.sha), files)

    @property
    def files(self) -> list[str]:
        if self._files is None:
            self._files = HubCommit.resolve(self.name, self.commit).files
        return self._files

    def fetch(self, file: str) -> Path:
        import huggingface_hub as hub
        from huggingface_hub.utils.tqdm import are_progress_bars_disabled

        if cached := _cached(self.name, file, self.commit):
            return cached
        try:
            is_large = not file.endswith(".json")
            if is_large and not (self._announced or are_progress_bars_disabled() or _is_offline()):
                self._announced = True
                print(
                    f"downloading the model {self.name} to {hub.constants.HF_HUB_CACHE}, once",
                    file=sys.stderr,
                )
            return Path(hub.hf_hub_download(self.name, file, revision=self.commit))
        except Exception as error:
            raise _unavailable(self.name, error) from error

    def version(self, used: Sequence[str]) -> str:
        return self.commit


def find_repository(model: str) -> Repository:
    """What a user's name for a model stands for today."""
    if os.path.isdir(folder := os.path.expanduser(model)):
        return ModelFolder(folder)
    name, revision, _ = ModelIdentity.parse(model)
    if not HUB_NAME.fullmatch(name):
        raise InputError(
            phrase("{model:{}} is neither a folder nor a repository", model),
            'Name "fast", a folder that exists, or a Hugging Face repository as OWNER/NAME.',
        )
    return HubCommit.resolve(name, revision or "main")


def repository_of(identity: ModelIdentity) -> Repository:
    """Where the files of an identified model are. A folder's must still be checked against its version."""
    if not os.path.isabs(identity.name):
        return HubCommit(identity.name, identity.version)
    if not os.path.isdir(identity.name):
        raise _changed(identity.name)
    return ModelFolder(identity.name)


def _changed(name: str) -> InputError:
    problem = f"{name} on this machine does not hold the model that this selection began with"
    return InputError(problem, "Put the same files there.")


def _files_in(folder: Path) -> list[str]:
    paths = [*folder.glob("*"), *folder.glob("*/*")]
    return [path.relative_to(folder).as_posix() for path in paths if path.is_file()]


@cache
def _digest(stamped: tuple[tuple[Path, int, int], ...]) -> str:
    digest = hashlib.sha256()
    for path, _, _ in stamped:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


def _cached(name: str, file: str, revision: str) -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    found = try_to_load_from_cache(name, file, revision=revision)
    return Path(found) if isinstance(found, str) else None


def _is_offline() -> bool:
    from huggingface_hub import constants

    return bool(constants.HF_HUB_OFFLINE)


def _unavailable(name: str, error: Exception) -> InputError:
    status = getattr(getattr(error, "response", None), "status_code", None)
    if status in (401, 403, 404):
        return NoSuchModel(
            f"Hugging Face has no such model, or refuses access to it (HTTP {status})",
            "Check the name. For a private or gated model, set HF_TOKEN.",
            where=name,
        )
    reason = "HF_HUB_OFFLINE is set" if _is_offline() else " ".join(str(error).split())
    return InputError(
        f"the model is not in this machine's cache, and it cannot be downloaded ({reason[:120]})",
        phrase(
            "Run once with a connection, or copy the files of huggingface.co/{} to a folder and pass "
            "{model:FOLDER}.",
            name,
        ),
        where=name,
    )
