"""Seed a network: the people whose friends, taken together, are the most.

From a file of edges, this is `streamcore select edges.txt -k 20 --certify`.
"""

import random

import streamcore

# Twenty towns. People befriend popular people of their own town, and the first town is the most sociable.
rng = random.Random(0)
reach = [{person} for person in range(20_000)]
for town in range(20):
    popular = [town * 1000]
    for person in range(town * 1000 + 1, (town + 1) * 1000):
        for friend in rng.choices(popular, k=3 if town else 30):
            reach[person].add(friend)
            reach[friend].add(person)
            popular += [friend, person]


def reached(seeds):
    return len(set().union(*(reach[seed] for seed in seeds)))


# People are numbered town by town, which is not a random order.
result = streamcore.select(reach, k=20, shuffle=True, certify=True)
best_connected = sorted(range(len(reach)), key=lambda person: -len(reach[person]))[:20]

print(f"20 random people reach {reached(rng.sample(range(len(reach)), 20))}")
print(f"the 20 best connected reach {reached(best_connected)}, since they know the same people")
print(f"the 20 picks reach {reached(result.ids)}, and no 20 can reach more than {result.upper_bound}")
