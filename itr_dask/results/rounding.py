"""Figures as text, with no more digits than the data can tell."""

from math import floor, log10

from itr_dask.results.estimates import Interval


def figure(value: float, se: float) -> str:
    """Rounded to the second digit of the standard error: more would be noise."""
    digits = 1 - floor(log10(se)) if se > 0 else 3 if value else 0
    return f"{round(value, digits) + 0.0:,.{max(digits, 0)}f}"


def interval(each: Interval, unit: str = "") -> str:
    centre, low, high = (figure(value, each.se) for value in (each.estimate, each.low, each.high))
    return f"{centre}{unit} ({low} to {high})"


def moment(time: float | str) -> str:
    """A time, or a date."""
    return time if isinstance(time, str) else f"{time:g}"
