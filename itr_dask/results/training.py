"""What a rule remembers of its training, besides the summary."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from itr_dask.results.conversion import inline


@dataclass(frozen=True)
class Tried:
    params: Mapping[str, Any] = field(metadata=inline())
    # In the outcome's own units. None if no held-out row followed the rule.
    value: float | None
    # About how many rows it was last fitted on, if the search used samples.
    rows: int | None = field(default=None, metadata={"if_set": True})


@dataclass(frozen=True)
class Fingerprint:
    # The sum of all row hashes, in hexadecimal: the same rows in any order give the same sum.
    digest: str
    # The smallest row hashes, as little-endian 64-bit integers in Base64.
    smallest: str
    # The same of the features and the arm, and of the id and the arm. These survive a revised
    # outcome and rounded features. The first release did not store them.
    by_features: str = ""
    by_id: str = ""
