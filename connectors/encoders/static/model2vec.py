"""A folder or a repository in Model2Vec's format, or a static model of sentence-transformers."""

import json
import posixpath

from streamcore.connectors.encoders.base import Encoder
from streamcore.connectors.encoders.identity import ModelIdentity
from streamcore.connectors.encoders.repositories import Repository, repository_of
from streamcore.connectors.encoders.static.base import StaticEncoder, make_table
from streamcore.connectors.encoders.static.tokenizing import WordTokenizer
from streamcore.connectors.extras import require_extra
from streamcore.errors import InputError

_TABLES = ("model.safetensors", "0_StaticEmbedding/model.safetensors")


class Model2VecEncoder(StaticEncoder):
    """Its vectors are those of Model2Vec's `encode(texts, max_length=None, normalize=True)`."""

    @classmethod
    def recognises(cls, model: str | None) -> bool:
        """Only the files can tell, so a user's name for one is identified by `OnnxEncoder`."""
        return "table" in ModelIdentity.parse(model or "").settings

    @classmethod
    def load(cls, identity: str) -> Encoder:
        require_extra("embed", "tokenizers", "safetensors", needed_by="a static model")
        from safetensors.numpy import load_file

        model = ModelIdentity.parse(identity)
        repository = repository_of(model)
        used = _used_files(model.settings["table"])
        repository.require_version(model.version, used)
        table_path, tokenizer_path = map(repository.fetch, used)
        try:
            tokenizer = WordTokenizer(json.loads(tokenizer_path.read_bytes()))
            tensors = load_file(table_path)
        except Exception as error:  # Both libraries raise plain exceptions.
            raise _unusable(model, f"it cannot be loaded ({' '.join(str(error).split())[:200]})") from error
        vectors = tensors.get("embeddings", tensors.get("embedding.weight"))
        if vectors is None or vectors.ndim != 2 or not vectors.size:
            raise _unusable(model, 'it has no ONNX file, and no table of token vectors named "embeddings"')
        table = make_table(vectors, tensors.get("mapping"), tensors.get("weights"))
        # The kernels do not check their indices.
        fits = table.rows.ndim == 1 and table.rows.shape == table.weights.shape
        if (
            not fits
            or len(table.rows) < tokenizer.size
            or not 0 <= table.rows.min() <= table.rows.max() < len(vectors)
        ):
            raise _unusable(model, f"its table does not fit the {tokenizer.size:,} tokens of its tokenizer")
        return cls(table, tokenizer, tokenizer.exact_cuts())


def identify_static(repository: Repository, has_graph: bool) -> ModelIdentity | None:
    """None if it is no static model. Some have an ONNX file too, which is not a transformer's."""
    table = next((name for name in _TABLES if set(_used_files(name)) <= set(repository.files)), None)
    if table is None:
        return None
    kind = repository.read_json("config.json").get("model_type")
    modules = [str(module.get("type")) for module in repository.read_json("modules.json", list)]
    says_so = kind == "model2vec" or any(module.endswith("StaticEmbedding") for module in modules)
    if not says_so and (kind is not None or has_graph):
        return None
    if any(not module.endswith(("StaticEmbedding", "Normalize")) for module in modules):
        raise _unusable(ModelIdentity(repository.name), "it has layers after its table of token vectors")
    return ModelIdentity(repository.name, repository.version(_used_files(table)), {"table": table})


def _used_files(table: str) -> list[str]:
    return [table, posixpath.join(posixpath.dirname(table), "tokenizer.json")]


def _unusable(model: ModelIdentity, reason: str) -> InputError:
    return InputError(reason, "Use another model.", where=model.name)
