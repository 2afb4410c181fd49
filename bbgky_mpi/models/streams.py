"""The random streams of the disorder: one for each seed, realisation and purpose."""

import numpy as np

#: Tells these streams from those of the phase points, which may have the same seed.
_TAG = 0xD150
FIELD, JITTER, VACANCIES, CLOUD = range(4)


def stream(seed: int, index: int, purpose: int) -> np.random.Generator:
    key = (_TAG, purpose, int(index))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
