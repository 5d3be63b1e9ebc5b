"""Independent seeds that depend on nothing but the campaign's seed and their use."""

import hashlib


def derive_seed(seed: int, *labels: str | int) -> int:
    """Give a 31-bit seed, which every simulator accepts, for the labelled use."""
    digest = hashlib.sha256("/".join(map(str, (seed, *labels))).encode()).digest()
    return int.from_bytes(digest[:4]) >> 1
