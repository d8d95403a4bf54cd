"""Diversified near-neighbour search: articles near a query that between them cover the most topics.

Locality-sensitive hashing puts near articles in the same bucket. The index keeps only a core-set of each
bucket, and a query merges the core-sets of its buckets and picks among those. So a query's work does not
grow with the buckets. Buckets are not a random partition, so the paper's factors do not apply here.
"""

from collections import defaultdict

import numpy as np

import streamcore

K, TABLES, BITS = 5, 4, 6
rng = np.random.default_rng(0)

# Forty stories. Most articles repeat their story's few main topics, and some bring rarer ones.
stories = rng.normal(size=(40, 16))
story = rng.integers(40, size=40_000)
vectors = stories[story] + 0.1 * rng.normal(size=(len(story), 16))
topics = [set((1000 * s + rng.zipf(2, size=6) % 1000).tolist()) for s in story]
planes = rng.normal(size=(TABLES, BITS, 16))


def buckets_of(vector):
    """One in each table: the side of each of its planes that the vector is on."""
    return [(table, sides.tobytes()) for table, sides in enumerate(planes @ vector > 0)]


def pick(articles):
    result = streamcore.select([topics[article] for article in articles], k=K)
    return [articles[position] for position in result.ids]


def covered(articles):
    return len(set().union(*(topics[article] for article in articles)))


buckets = defaultdict(list)
for article, vector in enumerate(vectors):
    for bucket in buckets_of(vector):
        buckets[bucket].append(article)
core_sets = {bucket: pick(articles) for bucket, articles in buckets.items()}


def search(index, query):
    """The answer, and how many articles were looked at."""
    merged = np.unique([article for bucket in buckets_of(query) for article in index.get(bucket, ())])
    # A bucket also catches some articles that are far away.
    return pick(merged[np.linalg.norm(vectors[merged] - query, axis=1) < 1].tolist()), len(merged)


nearest = [np.argsort(np.linalg.norm(vectors - query, axis=1))[:K] for query in stories]
print(f"the {K} nearest articles cover {np.mean(list(map(covered, nearest))):.1f} topics a query")
for name, index in (("whole buckets", buckets), ("core-sets", core_sets)):
    answers, looked_at = zip(*(search(index, query) for query in stories), strict=True)
    mean = np.mean(list(map(covered, answers)))
    print(f"{K} picks from {name} cover {mean:.1f}, after looking at {np.mean(looked_at):.0f} articles")
