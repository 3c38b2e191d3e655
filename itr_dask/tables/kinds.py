"""The five kinds of column, and the rule for column names."""

from collections import Counter
from collections.abc import Iterable
from typing import Literal

from itr_dask.problems import InputError, quoted

Kind = Literal["number", "boolean", "time", "text", "nested"]


def require_unique(names: Iterable[str], owner: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{owner} has more than one column named {quoted(repeated)}. "
            "Give each column its own name."
        )
