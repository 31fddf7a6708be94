"""Keys of random streams."""

import hashlib

import numpy as np


def derive_key(seed: int, label: str) -> np.uint64:
    """Hash a seed and a label, so that neighbouring seeds and names give unrelated streams."""
    digest = hashlib.sha256(f"{seed}/{label}".encode()).digest()
    return np.uint64(int.from_bytes(digest[:8], "little"))
