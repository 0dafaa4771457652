"""Random streams that depend on what is computed, never on which worker computes it or when."""

import zlib

import numpy as np


def stream(seed: int, group: str, frame: str, purpose: str, replicate: int = 0) -> np.random.SeedSequence:
    labels = tuple(zlib.crc32(text.encode()) for text in (group, frame, purpose))
    return np.random.SeedSequence(seed, spawn_key=(*labels, replicate))
