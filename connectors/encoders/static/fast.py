"""The model "fast": WordLlama's table, over the words of a text in lower case.

The files come from the package `wordllama`, which is never imported. docs/reference/text.md has its terms.
"""

import hashlib
import json
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

from streamcore.connectors.encoders.base import UNREAD, Encoded, Encoder
from streamcore.connectors.encoders.identity import ModelIdentity
from streamcore.connectors.encoders.static.base import StaticEncoder, make_table
from streamcore.connectors.encoders.static.tokenizing import AT_WHITESPACE, WordTokenizer
from streamcore.connectors.extras import require_extra
from streamcore.connectors.text.scripts import in_other_scripts
from streamcore.errors import InputError, phrase
from streamcore.items.columns import Ragged

# Stored vectors depend on the files and on how a text is read. A change to either needs a new version.
FAST_MODEL = ModelIdentity("fast", "wordllama-l2-supercat-256.1")
_TABLE = "weights/l2_supercat_256.safetensors"
_TOKENIZER = "tokenizers/l2_supercat_tokenizer_config.json"
_HASHES = {
    _TABLE: ["64b47a2dc493cb8e85944076601189739852d7b64e0e1eedcb1937a251cd9fd5"],
    # Releases of the package lay the same JSON out in two ways.
    _TOKENIZER: [
        "93248f2a9ec36c7b35f700a033d5f36228aae48db61aee31007fa49062cdeb68",
        "bf467c9e0f536bda271283c6ef85eb1a943e3196b621c8a912d64953b205df83",
    ],
}


class FastEncoder(StaticEncoder):
    """Case and layout do not count. The table has few words in capitals, and a line end is no topic."""

    @classmethod
    def recognises(cls, model: str | None) -> bool:
        return ModelIdentity.parse(model or "").name == FAST_MODEL.name

    @classmethod
    def identify(cls, model: str | None) -> str:
        given = ModelIdentity.parse(str(model))
        _require_usable(given.version or FAST_MODEL.version)
        return str(FAST_MODEL.with_settings(**given.settings))

    @classmethod
    def load(cls, identity: str) -> Encoder:
        _require_usable(ModelIdentity.parse(identity).version)
        from safetensors.numpy import load

        tokenizer = WordTokenizer(json.loads(_read_pinned(_TOKENIZER)), fold_case=True)
        return cls(make_table(load(_read_pinned(_TABLE))["embedding.weight"]), tokenizer, AT_WHITESPACE)

    def encode(self, texts: Ragged, threads: int) -> Encoded:
        return Encoded(super().encode(texts, threads).vectors, self.count(texts))

    def count(self, texts: Ragged) -> Mapping[str, int]:
        """No token is unknown to it, since it can spell any byte. But it was trained on English."""
        return {UNREAD: int(in_other_scripts(texts).sum())}


def _require_usable(version: str) -> None:
    if version != FAST_MODEL.version:
        problem = f'this streamcore has the model "{FAST_MODEL}", and not its version "{version}"'
        raise InputError(problem, "Use the release of streamcore that made the vectors.")
    require_extra("embed", "wordllama", "tokenizers", "safetensors", needed_by=phrase("{model:fast}"))


def _read_pinned(file: str) -> bytes:
    package = find_spec("wordllama")
    assert package and package.origin
    path = Path(package.origin).parent / file
    data = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(data).hexdigest() not in _HASHES[file]:
        raise InputError(
            'this is not the file that the model "fast" was pinned to',
            'Uninstall wordllama, and install streamcore\'s extra "embed" again.',
            where=str(path),
        )
    return data
