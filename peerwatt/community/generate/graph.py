"""A random graph of who may trade with whom."""

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.errors import InputError
from peerwatt.limits import MAX_PAIRS, MAX_PEERS


def random_pairs(homes: int, pairs: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Exactly `pairs` distinct pairs, sorted. A random tree comes first, so `homes - 1` pairs connect everyone."""
    possible = homes * (homes - 1) // 2
    most = min(possible, homes * MAX_PEERS // 2, MAX_PAIRS)
    if not 0 <= pairs <= most:
        raise InputError(f"--pairs {pairs} is impossible for {homes:,} homes. Choose from 0 to {most:,}.")
    order = rng.permutation(homes)
    joined = np.arange(1, min(homes - 1, pairs) + 1)
    ends = np.sort([order[joined], order[rng.integers(0, joined)]], axis=0)
    first_with = np.arange(homes) * (np.arange(homes) - 1) // 2  # the pair (a, b), a < b, is number first_with[b] + a
    tree: Ints = first_with[ends[1]] + ends[0]
    drawn = rng.choice(possible, pairs, replace=False)
    numbers = np.concatenate([tree, drawn[~np.isin(drawn, tree)]])[:pairs]
    greater = np.searchsorted(first_with, numbers, side="right") - 1
    lesser = numbers - first_with[greater]
    if pairs and np.bincount(np.concatenate([lesser, greater])).max() > MAX_PEERS:
        raise InputError(f"--pairs {pairs} gives a home more than {MAX_PEERS:,} peers, the limit. Choose fewer.")
    return sorted(zip(lesser.tolist(), greater.tolist(), strict=True))
