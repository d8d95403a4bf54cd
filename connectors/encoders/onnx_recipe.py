"""Which of a transformer's files to run, and how its makers say to use it."""

import posixpath
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from streamcore.connectors.encoders.identity import ModelIdentity
from streamcore.connectors.encoders.onnx_weights import weight_files
from streamcore.connectors.encoders.repositories import (
    HUB_NAME,
    HubCommit,
    ModelFolder,
    NoSuchModel,
    Repository,
)
from streamcore.errors import InputError

DEFAULT_MODEL = ModelIdentity("Xenova/all-MiniLM-L6-v2", "751bff37182d3f1213fa05d7196b954e230abad9")
# The default is a conversion whose own files leave out the pooling and the length of this original.
_DEFAULT_ORIGINAL = "sentence-transformers/all-MiniLM-L6-v2"
_GRAPHS = ("onnx/model_quantized.onnx", "onnx/model.onnx", "model_quantized.onnx", "model.onnx")
_SETTINGS = (
    "config.json",
    "tokenizer_config.json",
    "modules.json",
    "sentence_bert_config.json",
    "config_sentence_transformers.json",
    "1_Pooling/config.json",
)
_POOLING_FLAGS = {
    "pooling_mode_cls_token": "cls",
    "pooling_mode_max_tokens": "max",
    "pooling_mode_mean_tokens": "mean",
    "pooling_mode_mean_sqrt_len_tokens": "mean_sqrt_len_tokens",
    "pooling_mode_weightedmean_tokens": "weightedmean",
    "pooling_mode_lasttoken": "lasttoken",
}
_FLAGS = ("lower_case", "skips_prompt", "has_layers_after_pooling")


class Recipe(NamedTuple):
    """All that decides a vector, besides the contents of the graph and the tokenizer."""

    graph: str
    length: int
    """The most tokens that the model reads of a text."""
    pooling: tuple[str, ...]
    """Empty where the repository does not say."""
    default_prompt: str = ""
    """What to put before every text, unless the user gives a prompt."""
    lower_case: bool = False
    skips_prompt: bool = False
    """Whether the prompt's tokens are left out of the pooling."""
    has_layers_after_pooling: bool = False

    @staticmethod
    def from_settings(settings: Mapping[str, str]) -> "Recipe":
        pooling = tuple(filter(None, settings.get("pooling", "").split(",")))
        flags = (flag in settings for flag in _FLAGS)
        return Recipe(
            settings["graph"], int(settings["length"]), pooling, settings.get("default_prompt", ""), *flags
        )

    def to_settings(self) -> dict[str, str]:
        values = self._asdict() | {"pooling": ",".join(self.pooling)}
        return {name: "1" if value is True else str(value) for name, value in values.items() if value}


_DEFAULT_RECIPE = Recipe(_GRAPHS[0], 256, ("mean",))


def identify_transformer(repository: Repository) -> ModelIdentity:
    """A folder's hash covers its settings. A commit does not say what a cache holds, or what its original
    says, so the recipe is written into its identity."""
    recipe = _resolve(repository)
    identity = ModelIdentity(repository.name, repository.version(_used_files(repository, recipe)))
    if isinstance(repository, ModelFolder) or (identity, recipe) == (DEFAULT_MODEL, _DEFAULT_RECIPE):
        return identity
    return identity.with_settings(**recipe.to_settings())


def load_recipe(identity: ModelIdentity, repository: Repository) -> Recipe:
    """The recipe of an identified model, whose graph and weights are on this machine afterwards."""
    if "graph" in identity.settings:
        recipe = Recipe.from_settings(identity.settings)
    elif identity[:2] == DEFAULT_MODEL[:2]:
        recipe = _DEFAULT_RECIPE
    else:
        recipe = _resolve(repository)
    repository.require_version(identity.version, _used_files(repository, recipe))
    return recipe


def find_graph(files: list[str]) -> str | None:
    others = sorted(file for file in files if re.fullmatch(r"(onnx/)?[\w.-]+\.onnx", file))
    return next((graph for graph in (*_GRAPHS, *others) if graph in files), None)


def _used_files(repository: Repository, recipe: Recipe) -> list[str]:
    """They are all fetched. A folder's hash is of these, in this order."""
    folder = posixpath.dirname(recipe.graph)
    weights = [posixpath.join(folder, name) for name in weight_files(repository.fetch(recipe.graph))]
    used = ["tokenizer.json", *weights, recipe.graph]
    for file in used:
        repository.fetch(file)
    if isinstance(repository, ModelFolder):
        return [file for file in _SETTINGS if file in repository.files] + used
    return used


def _resolve(repository: Repository) -> Recipe:
    graph = find_graph(repository.files)
    if graph is None or "tokenizer.json" not in repository.files:
        raise InputError(
            f"the model has no {'tokenizer.json' if graph else 'model.onnx or onnx/model.onnx'}",
            "Name one that was exported to ONNX, or one in Model2Vec's format. "
            "In Python, a model may be any object with encode().",
            where=repository.name,
        )
    length = _most_tokens(repository)
    original = str(repository.read_json("config.json").get("_name_or_path"))
    source = _settings_source(repository, original)
    sentence = source.read_json("sentence_bert_config.json")
    prompts = source.read_json("config_sentence_transformers.json")
    pooling = source.read_json("1_Pooling/config.json")
    modules = [str(module.get("type")) for module in source.read_json("modules.json", list)]
    modes = _pooling_modes(pooling)
    if original == _DEFAULT_ORIGINAL:
        length = min(length, _DEFAULT_RECIPE.length)
        modes = modes or _DEFAULT_RECIPE.pooling
    return Recipe(
        graph,
        int(sentence.get("max_seq_length") or length),
        modes,
        default_prompt=(prompts.get("prompts") or {}).get(prompts.get("default_prompt_name")) or "",
        lower_case=bool(sentence.get("do_lower_case")),
        skips_prompt=pooling.get("include_prompt") is False,
        has_layers_after_pooling=any(
            not kind.endswith(("Transformer", "Pooling", "Normalize")) for kind in modules
        ),
    )


def _settings_source(repository: Repository, original: str) -> Repository:
    """A conversion to ONNX seldom keeps the pooling and the length, but it names its original."""
    is_conversion = "modules.json" not in repository.files and HUB_NAME.fullmatch(original)
    if not is_conversion or isinstance(repository, ModelFolder):
        return repository
    if original in (repository.name, _DEFAULT_ORIGINAL):
        return repository
    try:
        return HubCommit.resolve(original, "main")
    except NoSuchModel:  # It may be a folder on its maker's machine. The run says that it guesses.
        return repository
    except InputError as error:
        problem = f"the model takes its pooling from its original, {original}, but {error.problem}"
        raise InputError(problem, "Run once with a connection.", where=repository.name) from error


def _pooling_modes(settings: dict[str, Any]) -> tuple[str, ...]:
    named = settings.get("pooling_mode")
    if named:
        return (named,) if isinstance(named, str) else tuple(named)
    return tuple(mode for flag, mode in _POOLING_FLAGS.items() if settings.get(flag))


def _most_tokens(repository: Repository) -> int:
    config = repository.read_json("config.json")
    positions = config.get("max_position_embeddings") or 512
    if re.search("roberta|camembert|mpnet", str(config.get("model_type"))):
        positions -= 2  # These families number their positions from 2.
    stated = repository.read_json("tokenizer_config.json").get("model_max_length")
    return int(min(positions, stated or positions))
