"""Hashes that are the same in every process and version, since models store some of them."""

import numpy as np

from itr_dask.arrays import Floats, Hashes, Integers


def mix(values: Hashes | Integers, seed: int = 0) -> Hashes:
    """The SplitMix64 finaliser (Steele, Lea and Flood)."""
    bits = values.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def uniform(values: Hashes | Integers, seed: int) -> Floats:
    """A number in [0, 1) for each value."""
    return (mix(values, seed) >> np.uint64(11)) / 2.0**53


def row_hashes(x: Floats, arm: Integers, outcome: Floats) -> Hashes:
    """A hash of each row's content, to recognise the row in another cohort."""
    multipliers = mix(np.arange(x.shape[1] + 2)) | np.uint64(1)
    total = np.zeros(len(x), dtype=np.uint64)
    for columns, factors in ((x, multipliers[2:]), (np.c_[arm, outcome], multipliers[:2])):
        # Adding zero and fmax give -0.0 and every kind of NaN one bit pattern each.
        numbers = np.fmax(columns.astype(np.float32, copy=False) + np.float32(0), -np.inf)
        total += np.einsum("ij,j->i", numbers.view(np.uint32), factors)
    return mix(total)
