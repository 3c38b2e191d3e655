"""Parse and check the values of single options."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import Annotated, Any

from pydantic import BeforeValidator

from itr_dask.options.declaring import (
    as_label,
    as_text_pairs,
)


def parse_propensity(value: Any) -> Any:
    if isinstance(value, Mapping):
        return ",".join(f"{arm}={propensity}" for arm, propensity in value.items())
    return as_label(value)


def distinct_codes(codes: list[str]) -> list[str]:
    return sorted(set(codes))


def checked_dose_range(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError("it must be two numbers, the lower first, such as 0,40")
    return ends


def _moment(value: Any) -> float | str:
    text = str(value).strip()
    with suppress(ValueError):
        if "-" in text:
            return date.fromisoformat(text.removesuffix(" 00:00:00")).isoformat()
    try:
        time = float(text)
    except ValueError:
        raise ValueError("it must be a number, or a date such as 2024-01-31") from None
    if time <= 0:
        raise ValueError("it must be greater than 0")
    return time


def conditions_by_arm(value: Any) -> Any:
    """Several conditions for one arm become one, which holds if any of them does."""
    if isinstance(value, Mapping):
        lists = (
            (arm, own if isinstance(own, list | tuple) else [own]) for arm, own in value.items()
        )
        pairs = [(str(arm), text) for arm, texts in lists for text in texts]
    else:
        texts = [value] if isinstance(value, str) else value or []
        pairs = [pair for text in texts for pair in as_text_pairs(text).items()]
    by_arm = {arm: [text for own, text in pairs if own == arm] for arm, _ in pairs}
    return {arm: joined(texts, "or") for arm, texts in by_arm.items()}


def joined(conditions: list[str], word: str) -> str:
    return conditions[0] if len(conditions) == 1 else f" {word} ".join(f"({c})" for c in conditions)


# A time, or a date as text.
Moment = Annotated[float | str, BeforeValidator(_moment)]
