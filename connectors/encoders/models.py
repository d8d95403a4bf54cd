"""Finding an embedding model's files, on the Hugging Face Hub or in a folder.

Only JSON and ONNX files are fetched and read, so no code of the repository's ever runs.
"""

import hashlib
import json
import os
import re
import sys
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from streamcore.errors import InputError, phrase

DEFAULT = "Xenova/all-MiniLM-L6-v2"
_PINNED = f"{DEFAULT}@751bff37182d3f1213fa05d7196b954e230abad9"
# The default is a conversion whose own files leave out the pooling and the length of its original.
_ORIGINAL, _ORIGINAL_POOLING, _ORIGINAL_LENGTH = "sentence-transformers/all-MiniLM-L6-v2", ("mean",), 256
_GRAPHS = (
    "onnx/model_quantized.onnx",
    "onnx/model.onnx",
    "model_quantized.onnx",
    "model.onnx",
)
_SETTINGS = (
    "config.json",
    "tokenizer_config.json",
    "modules.json",
    "sentence_bert_config.json",
    "config_sentence_transformers.json",
    "1_Pooling/config.json",
)
_REPOSITORY = re.compile(r"\w[\w.-]*/\w[\w.-]*")
_POOLING_FLAGS = {
    "pooling_mode_cls_token": "cls",
    "pooling_mode_max_tokens": "max",
    "pooling_mode_mean_tokens": "mean",
    "pooling_mode_mean_sqrt_len_tokens": "mean_sqrt_len_tokens",
    "pooling_mode_weightedmean_tokens": "weightedmean",
    "pooling_mode_lasttoken": "lasttoken",
}


class ModelFiles(NamedTuple):
    """A model on this machine, and how its makers say to use it."""

    graph: Path
    tokenizer: Path
    length: int
    """The most tokens that it reads of a text."""
    pooling: tuple[str, ...]
    """Empty where the repository does not say."""
    prompt: str
    """What to put before every text."""
    lower_case: bool
    has_layers_after_pooling: bool


def identify(name: str) -> str:
    """`name` as NAME@VERSION. A repository's version is its commit, and a folder's a hash of its files."""
    if name == DEFAULT and not os.path.isdir(name):
        return _PINNED
    if os.path.isdir(folder := os.path.expanduser(name)):
        return f"{os.path.abspath(folder)}@{_digest(Path(folder))}"
    repository, _, revision = name.rpartition("@") if "@" in name else (name, "", "")
    if re.fullmatch(r"[0-9a-f]{40}", revision) or os.path.isdir(repository):
        return name
    if not _REPOSITORY.fullmatch(repository):
        raise InputError(
            phrase("{model:{}} is neither a folder nor a repository", name),
            f"Name a folder that exists, or a Hugging Face repository such as {DEFAULT}.",
        )
    return f"{repository}@{_snapshot(repository, revision or 'main', _needed).name}"


def model_files(identity: str) -> ModelFiles:
    """The files of a model that `identify` named, downloaded if need be."""
    name, _, version = identity.rpartition("@")
    if not os.path.isabs(name):
        folder = _snapshot(name, version, _needed)
    elif not os.path.isdir(folder := Path(name)) or _digest(folder) != version:
        raise InputError(
            f"{name} on this machine does not hold the model that this selection began with",
            "Put the same files there.",
        )
    graph = _graph(folder)
    settings = folder
    original = str(_read(folder, "config.json").get("_name_or_path"))
    converted = not (folder / "modules.json").exists() and _REPOSITORY.fullmatch(original)
    if converted and not os.path.isabs(name) and original not in (name, _ORIGINAL):
        # A conversion to ONNX seldom keeps the pooling and the length, but it names its original.
        with suppress(InputError):
            settings = _snapshot(original, "main", lambda files: [f for f in _SETTINGS if f in files])
    sentence, prompts = (_read(settings, file) for file in _SETTINGS[3:5])
    modules = [str(module.get("type")) for module in _read(settings, "modules.json", list)]
    length = min(_length(folder), _ORIGINAL_LENGTH) if original == _ORIGINAL else _length(folder)
    pooling = _pooling(_read(settings, "1_Pooling/config.json"))
    return ModelFiles(
        graph,
        folder / "tokenizer.json",
        int(sentence.get("max_seq_length") or length),
        pooling or (_ORIGINAL_POOLING if original == _ORIGINAL else ()),
        (prompts.get("prompts") or {}).get(prompts.get("default_prompt_name")) or "",
        bool(sentence.get("do_lower_case")),
        any(not kind.endswith(("Transformer", "Pooling", "Normalize")) for kind in modules),
    )


def _pooling(settings: dict[str, Any]) -> tuple[str, ...]:
    named = settings.get("pooling_mode")
    if named:
        return (named,) if isinstance(named, str) else tuple(named)
    return tuple(mode for flag, mode in _POOLING_FLAGS.items() if settings.get(flag))


def _length(folder: Path) -> int:
    config = _read(folder, "config.json")
    positions = config.get("max_position_embeddings") or 512
    # These families number their positions from 2.
    positions -= 2 * bool(re.search("roberta|camembert|mpnet", str(config.get("model_type"))))
    return int(min(positions, _read(folder, "tokenizer_config.json").get("model_max_length") or positions))


def _read(folder: Path, file: str, kind: type = dict) -> Any:
    """A JSON file's contents, which are empty if there is no such file."""
    if not (folder / file).exists():
        return kind()
    with suppress(ValueError):
        if isinstance(found := json.loads((folder / file).read_bytes()), kind):
            return found
    raise InputError("the file is damaged", "Fetch the model again.", where=str(folder / file))


def _graph(folder: Path) -> Path:
    return folder / _needed(_held(folder), str(folder))[-1]


def _held(folder: Path) -> list[str]:
    paths = [*folder.glob("*"), *folder.glob("*/*")]
    return [path.relative_to(folder).as_posix() for path in paths if path.is_file()]


def _needed(files: Collection[str], where: str = "") -> list[str]:
    """Those of a model's files that are used. The graph is last, so once it is here, all of them are."""
    others = sorted(file for file in files if re.fullmatch(r"(onnx/)?[\w.-]+\.onnx", file))
    graph = next((graph for graph in (*_GRAPHS, *others) if graph in files), None)
    if graph is None or "tokenizer.json" not in files:
        raise InputError(
            f"the model has no {'tokenizer.json' if graph else 'model.onnx or onnx/model.onnx'}",
            "Name one that was exported to ONNX. In Python, a model may be any object with encode().",
            where=where,
        )
    return [file for file in (*_SETTINGS, "tokenizer.json", f"{graph}_data", graph) if file in files]


def _digest(folder: Path) -> str:
    paths = [folder / file for file in _needed(_held(folder), str(folder))]
    return _digest_of(tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in paths))


@cache
def _digest_of(stamped: tuple[tuple[Path, int, int], ...]) -> str:
    digest = hashlib.sha256()
    for path, _, _ in stamped:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


def _snapshot(repository: str, revision: str, choose: Callable[[Collection[str]], list[str]]) -> Path:
    """The cache's folder for a revision, with the files that `choose` takes from the repository's."""
    import huggingface_hub as hub
    from huggingface_hub.utils.tqdm import are_progress_bars_disabled

    def cached(file: str, revision: str = revision) -> Path | None:
        found = hub.try_to_load_from_cache(repository, file, revision=revision)
        return Path(found) if isinstance(found, str) else None

    anchor = cached("config.json")
    held = _held(anchor.parent) if anchor else []
    pinned = f"{repository}@{revision}" == _PINNED
    if anchor and pinned and {_GRAPHS[0], "tokenizer.json"} <= set(held):
        return anchor.parent
    try:
        try:
            info = hub.model_info(repository, revision=revision, timeout=20)
        except Exception as error:  # The hub's client has changed its HTTP library, and so its errors.
            if anchor and not pinned and choose(held):
                return anchor.parent
            raise _unavailable(repository, error) from error
        files = choose([file.rfilename for file in info.siblings or ()])
        if not files:
            raise InputError("the repository has no settings")
    except InputError as error:
        raise error.at(repository) from error
    large = [file for file in files if file not in _SETTINGS and not cached(file, str(info.sha))]
    if large and not are_progress_bars_disabled():
        print(f"downloading the model {repository} to {hub.constants.HF_HUB_CACHE}, once", file=sys.stderr)
    try:
        # A branch is asked for by its name, so that the cache can answer to that name when offline.
        paths = [hub.hf_hub_download(repository, file, revision=revision) for file in files]
    except Exception as error:
        raise _unavailable(repository, error).at(repository) from error
    return Path(paths[0].removesuffix(files[0]))


def _unavailable(repository: str, error: Exception) -> InputError:
    status = getattr(getattr(error, "response", None), "status_code", None)
    if status in (401, 403, 404):
        return InputError(
            f"Hugging Face has no such model, or refuses access to it (HTTP {status})",
            "Check the name. For a private or gated model, set HF_TOKEN.",
        )
    reason = "HF_HUB_OFFLINE is set" if "Offline" in type(error).__name__ else " ".join(str(error).split())
    return InputError(
        f"the model is not in this machine's cache, and it cannot be downloaded ({reason[:120]})",
        phrase(
            "Run once with a connection, or copy the files of huggingface.co/{} to a folder and pass "
            "{model:FOLDER}.",
            repository,
        ),
    )
