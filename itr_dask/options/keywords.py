"""Errors are worded for the command line. This rewords them for a Python call."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import get_args

from itr_dask.options.groups import DateOrder, Measure, MissingOutcome
from itr_dask.problems import InputError

_FLAG = re.compile(r"(?<![\w'-])--(no-)?([a-z][a-z-]*)(?: ([a-z-]+)\b)?")
# After a flag, these words are its value.
_CHOICES = {*get_args(MissingOutcome), *get_args(Measure), *get_args(DateOrder), "auto", "estimate"}
_CHOICES |= {"rest", "treated", "overlap"}


@contextmanager
def naming_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (_FLAG.sub(_keyword, str(error)),)
        raise


def _keyword(flag: re.Match[str]) -> str:
    negated, name, word = flag[1], flag[2].replace("-", "_"), flag[3]
    if word in _CHOICES:
        return f"{name}='{word}'"
    return (f"{name}=False" if negated else f"`{name}`") + (f" {word}" if word else "")
