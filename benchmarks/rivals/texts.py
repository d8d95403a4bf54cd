"""The peers on texts. Each runs as a process of its own, in the peers' environment, and prints JSON."""

import json
import sys
from pathlib import Path
from typing import Any

GRAPH, LENGTH = "onnx/model_quantized.onnx", 256


def semhash(vectors: str, *sizes: str) -> list[list[int]]:
    """Its representatives by the same vectors. All rows are candidates, not just its default 1,000."""
    import numpy as np
    from semhash import SemHash

    matrix = np.load(vectors)

    class Lookup:
        def encode(self, rows: list[str], **_: Any) -> Any:
            return matrix[list(map(int, rows))]

    index = SemHash.from_embeddings(matrix, list(map(str, range(len(matrix)))), Lookup())
    found = (index.self_find_representative(int(k), candidate_limit=len(matrix)) for k in sizes)
    return [list(map(int, each.selected)) for each in found]


def length_sorted(path: str, folder: str) -> int:
    """Batches of 32 texts of about one length, with onnxruntime's own threads."""
    import numpy as np
    import onnxruntime
    from tokenizers import Tokenizer

    settings = json.loads(Path(folder, "tokenizer.json").read_bytes()) | {"padding": None}
    settings["truncation"]["max_length"] = LENGTH
    tokenizer = Tokenizer.from_str(json.dumps(settings))
    tokenizer = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
    session, vectors = onnxruntime.InferenceSession(Path(folder, GRAPH)), []
    texts = sorted((each.ids for each in tokenizer.encode_batch(_texts(path))), key=len)
    for start in range(0, len(texts), 32):
        batch = texts[start : start + 32]
        ids = np.array([text + [0] * (len(batch[-1]) - len(text)) for text in batch])
        mask = (ids > 0).astype(np.int64)
        tokens = session.run(None, {"input_ids": ids, "attention_mask": mask, "token_type_ids": 0 * ids})[0]
        sums = np.einsum("btd,bt->bd", tokens, mask.astype(np.float32))
        vectors.extend(sums / np.linalg.norm(sums, axis=1, keepdims=True))
    return len(vectors)


def fastembed(path: str, folder: str) -> int:
    """With the same files, and batches of 32, which are faster here than its default of 256."""
    import shutil
    import tempfile

    from fastembed import TextEmbedding
    from fastembed.common.model_description import ModelSource, PoolingType

    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(folder, copy, dirs_exist_ok=True)
        # The file asks for padding to 128 tokens, which would be unfair to it.
        for name, changes in {
            "tokenizer.json": {"padding": None},
            "tokenizer_config.json": {"model_max_length": LENGTH},
            "special_tokens_map.json": {},
        }.items():
            file = Path(copy, name)
            file.write_text(json.dumps((json.loads(file.read_bytes()) if file.exists() else {}) | changes))
        TextEmbedding.add_custom_model(
            "own/model", PoolingType.MEAN, True, ModelSource(hf="own/model"), 384, GRAPH
        )
        return sum(1 for _ in TextEmbedding("own/model", specific_model_path=copy).embed(_texts(path), 32))


def _texts(path: str) -> list[str]:
    return [json.loads(line)["text"] for line in Path(path).read_text().splitlines()]


PEERS: dict[str, Any] = {
    "semhash": semhash,
    "sorted": length_sorted,
    "fastembed": fastembed,
}

if __name__ == "__main__":
    print(json.dumps(PEERS[sys.argv[1]](*sys.argv[2:])))
