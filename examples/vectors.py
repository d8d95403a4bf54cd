"""Choose the vectors that stand best for a stream of them, batch by batch, without keeping the stream."""

import numpy as np

import streamcore

rng = np.random.default_rng(0)
centres = 4 * rng.normal(size=(12, 32))
shares = 0.65 ** np.arange(12) / np.sum(0.65 ** np.arange(12))


def embeddings(count):
    """Stands in for a model: twelve topics, the commonest a hundred times as common as the rarest."""
    return centres[rng.choice(12, count, p=shares)] + rng.normal(size=(count, 32))


def topic_of(vector):
    return int(np.linalg.norm(centres - vector, axis=1).argmin())


selector = streamcore.Selector(k=12, objective="exemplars", memory="32MB")
for _ in range(100):
    selector.update(embeddings(1000))
result = selector.result()

print(f"read {result.items} vectors, and held at most {result.peak_items} in blocks and core-sets")
print(f"12 random vectors come from {len(set(map(topic_of, embeddings(12))))} topics")
print(f"12 picked vectors come from {len(set(map(topic_of, result.records)))} topics")
# A pick's weight is the number of items that are nearer to it than to any other pick.
for topic, weight in sorted(zip(map(topic_of, result.records), result.weights, strict=True)):
    share = weight / result.items
    print(f"topic {topic:2} is {shares[topic]:5.1%} of the stream; its pick stands for {share:5.1%}")
