"""Bring your own objective, and check it first: where do five sensors detect the most leaks?"""

import numpy as np

import streamcore

rng = np.random.default_rng(0)
leaks = rng.random((200, 2))
sites = [tuple(site) for site in rng.random((500, 2)).round(2).tolist()]


def chances(sensors):
    """For each sensor and each leak, the chance that the one detects the other."""
    distances = np.linalg.norm(np.reshape(sensors, (-1, 1, 2)) - leaks, axis=2)
    return np.exp(-((distances / 0.25) ** 2))


def detected(sensors):
    return np.sum(1 - np.prod(1 - chances(sensors), axis=0))


def confirmed(sensors):
    """Leaks with two sensors near. A second sensor is worth more than the first, so nothing is guaranteed."""
    return np.sum(np.sum(chances(sensors) > 0.5, axis=0) >= 2)


for function in (confirmed, detected):
    fault = streamcore.check_objective(streamcore.SetFunction(function, monotone=True), sites[:10])
    if fault:
        print(
            f"{function.__name__} breaks {fault.violates}: {fault.item} adds {fault.gain:g} "
            f"to {fault.smaller}, but {fault.later_gain:g} to {fault.larger}"
        )
    else:
        print(f"{function.__name__} has no counter-example")

result = streamcore.select(sites, k=5, objective=streamcore.SetFunction(detected, monotone=True))
print(f"5 random sites detect {detected(sites[:5]):.1f} of {len(leaks)} leaks")
print(f"5 picked sites detect {result.value:.1f}: {result.records}")
