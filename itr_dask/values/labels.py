"""One spelling for each arm and category level, however a file stored it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from itr_dask.arrays import Integers, Mask
from itr_dask.notices import Notice
from itr_dask.problems import quoted
from itr_dask.values.spaces import plain

MISSING = -1
UNSEEN = -2

# No leading zeros: codes such as 01 and 1 may well differ.
_WHOLE_NUMBER = re.compile(r"(?:\+|(-))?(0|[1-9]\d*)(?:\.0*)?")


def spelling(value: object) -> str:
    """The value as text, with 1, 1.0 and "1" alike."""
    text = str(value)
    whole = _WHOLE_NUMBER.fullmatch(text.strip())
    return (whole[1] or "") + whole[2] if whole else text


def key(value: object) -> str:
    """What two labels share when they mean the same. Empty for a blank."""
    return strict_key(plain(str(value)))


def strict_key(value: object) -> str:
    """Tells a no-break space from a space, as the levels and hashes in stored models may."""
    return unicodedata.normalize("NFC", spelling(value).strip().casefold())


def factorize(column: pd.Series) -> tuple[Integers, list[str]]:
    """Each row's position among the distinct spellings; MISSING for a missing or blank value."""
    codes, values = pd.factorize(column)
    # Through NumPy, a float32 0.1 is spelled 0.1; as a Python float it would gain digits.
    spellings = [spelling(value) for value in np.asarray(values)]
    positions = [index if plain(text) else MISSING for index, text in enumerate(spellings)]
    return np.array([*positions, MISSING])[codes], spellings


def is_blank(column: pd.Series) -> Mask:
    if pd.api.types.is_numeric_dtype(column.dtype):
        return np.asarray(column.isna())
    return np.asarray(factorize(column)[0] == MISSING)


def count(column: pd.Series) -> Counter[str]:
    codes, spellings = factorize(column)
    counts: Counter[str] = Counter()
    for code, rows in enumerate(np.bincount(codes[codes >= 0])):
        if rows:
            counts[spellings[code]] += int(rows)
    return counts


def encode(column: pd.Series, levels: Sequence[str]) -> Integers:
    """Each row's position in `levels`, or MISSING, or UNSEEN."""
    codes, spellings = factorize(column)
    position = {key(level): index for index, level in enumerate(levels)}
    found = [position.get(key(text), UNSEEN) for text in spellings]
    if len(position) < len(levels):  # An older rule has them apart.
        strictly = {strict_key(level): index for index, level in enumerate(levels)}
        found = list(map(strictly.get, map(strict_key, spellings), found))
    return np.array([*found, MISSING])[codes]


def merge(column: str, counts: Counter[str]) -> tuple[dict[str, int], list[Notice]]:
    """Rows per level, in sorted order. Variants go by their most frequent spelling."""
    variants: dict[str, list[str]] = {}
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        variants.setdefault(key(text), []).append(text)
    levels = {texts[0].strip(): sum(counts[text] for text in texts) for texts in variants.values()}
    merged = [text for texts in variants.values() if len(texts) > 1 for text in texts]
    message = (
        f"In '{column}', labels that differ only in case, or in surrounding or no-break spaces, "
        f"count as one: {quoted(merged)}."
    )
    notices = [Notice("merged-labels", message, [column])] if merged else []
    return {level: levels[level] for level in in_order(levels)}, notices


def is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def in_order(levels: Iterable[str]) -> list[str]:
    """Numbers by size, then text alphabetically."""
    return sorted(
        levels, key=lambda text: (0, float(text), text) if is_number(text) else (1, 0, key(text))
    )


def find(label: object, levels: Sequence[str]) -> int | None:
    keys = [key(level) for level in levels]
    return keys.index(key(label)) if key(label) in keys else None


def words_of(name: str) -> str:
    """A column's name as lower-case words with spaces between them."""
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
