"""A tokenizer.json as a tokenizer, in any version of the library."""

import json
from typing import Any


def load_tokenizer(settings: dict[str, Any], truncation: dict[str, Any] | None = None) -> Any:
    from tokenizers import Tokenizer

    # The file's settings work alike in all versions of the library, and its methods do not.
    tokenizer = Tokenizer.from_str(json.dumps(settings | {"padding": None, "truncation": truncation}))
    return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer


def find_unknown_token(tokenizer: Any, settings: dict[str, Any]) -> int:
    """The token for what the vocabulary lacks, or -1."""
    model = settings["model"]
    token = model.get("unk_id")
    if model.get("unk_token") is not None:
        token = tokenizer.token_to_id(model["unk_token"])
    return -1 if token is None else int(token)
