"""The peers on static models. Each runs as a process of its own, in the peers' environment."""

import json
import re
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np


def wordllama(path: str, output: str) -> None:
    from wordllama import WordLlamaInference

    model = WordLlamaInference(*_wordllama_parts())
    np.save(output, model.embed(_texts(path), norm=True))


def model2vec(path: str, output: str, folder: str | None = None) -> None:
    """With the model in `folder`, or else with WordLlama's table."""
    np.save(output, _static_model(folder).encode(_texts(path), max_length=None, normalize=True))


def semhash(path: str) -> None:
    """It prints the seconds from the texts in memory to their index, with WordLlama's table."""
    from semhash import SemHash

    model = _static_model(None)
    texts = _texts(path)
    start = time.perf_counter()
    SemHash.from_records(texts, model=model)
    print(time.perf_counter() - start)


def distil(repository: str, path: str, folder: str) -> None:
    """Only the tokens that the texts use are distilled, since all 250,000 would take ten minutes."""
    from model2vec.distill import distill
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_pretrained(repository)
    used = {token for text in _texts(path) for token in tokenizer.encode(text).tokens} | {"<unk>", "<pad>"}
    unused = f"(?!(?:{'|'.join(map(re.escape, sorted(used)))})$)"
    distill(repository, device="cpu", token_remove_pattern=unused).save_pretrained(folder)


def _static_model(folder: str | None) -> Any:
    from model2vec import StaticModel

    if folder:
        return StaticModel.from_pretrained(folder)
    return StaticModel(*_wordllama_parts(), normalize=True)


def _wordllama_parts() -> tuple[Any, Any]:
    from importlib.util import find_spec

    from safetensors.numpy import load_file
    from tokenizers import Tokenizer

    home = Path(find_spec("wordllama").origin).parent
    table = load_file(home / "weights" / "l2_supercat_256.safetensors")["embedding.weight"]
    tokenizer = Tokenizer.from_file(str(home / "tokenizers" / "l2_supercat_tokenizer_config.json"))
    return table.astype(np.float32), tokenizer


def _texts(path: str) -> list[str]:
    with open(path) as file:
        return [json.loads(line)["text"] for line in file]


if __name__ == "__main__":
    peers = {peer.__name__: peer for peer in (wordllama, model2vec, semhash, distil)}
    peers[sys.argv[1]](*sys.argv[2:])
