"""Hashes that are the same in every process and version, since models store some of them."""

import hashlib
import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from pandas.api import types

from itr_dask.arrays import Floats, Hashes, Integers, row_slices
from itr_dask.values import labels

# The columns of Block.hashes: of the features, of the arm and outcome, and of the id. Without an
# id, the last repeats the first.
FEATURES, RESULT, IDENTITY = 0, 1, 2
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def mix(values: Hashes | Integers, seed: int = 0) -> Hashes:
    """The SplitMix64 finaliser (Steele, Lea and Flood)."""
    bits = values.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def uniform(values: Hashes | Integers, seed: int) -> Floats:
    """A number in [0, 1) for each value."""
    return (mix(values, seed) >> np.uint64(11)) / 2.0**53


def content_hashes(columns: Floats) -> Hashes:
    """A hash of each row of numbers, at the precision of float32."""
    multipliers = mix(np.arange(columns.shape[1])) | np.uint64(1)
    sums = np.empty(len(columns), dtype=np.uint64)
    for rows in row_slices(*columns.shape):
        # Adding zero and fmax give -0.0 and every kind of NaN one bit pattern each.
        numbers = np.fmax(columns[rows].astype(np.float32, copy=False) + np.float32(0), -np.inf)
        sums[rows] = np.einsum("ij,j->i", numbers.view(np.uint32), multipliers)
    return mix(sums)


def content(hashes: Hashes) -> Hashes:
    """One hash for the features, arm and outcome together."""
    return mix(hashes[:, FEATURES] + mix(hashes[:, RESULT]))


def stored_hashes(column: pd.Series) -> Hashes:
    """Of arms and ids, for models and registries to keep."""
    return label_hashes(column, labels.strict_key)


def label_hashes(column: pd.Series, key: Callable[[str], str] = labels.key) -> Hashes:
    """Equal for equal labels, whether a whole number is stored as an integer, a float or text."""
    if types.is_integer_dtype(column.dtype):
        return mix(column.to_numpy(dtype=np.int64, na_value=-(2**63)))
    if types.is_float_dtype(column.dtype):
        values = np.nan_to_num(column.to_numpy(dtype=np.float64, na_value=np.nan), nan=-(2.0**63))
        whole = (values == np.floor(values)) & (np.abs(values) <= 2.0**63)
        with np.errstate(invalid="ignore"):
            return mix(np.where(whole, values.astype(np.int64), values.view(np.int64)))
    codes, spellings = labels.factorize(column)
    return mix(np.array([*map(_as_integer, map(key, spellings)), -(2**63)], dtype=np.int64))[codes]


def _as_integer(key: str) -> int:
    if _INTEGER.fullmatch(key):
        return int(key)
    return int.from_bytes(hashlib.blake2b(key.encode(), digest_size=8).digest(), signed=True)
