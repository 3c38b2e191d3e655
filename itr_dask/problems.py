"""The error that bad input raises, and the pieces that messages are made of."""

import difflib
import re
from collections.abc import Iterable

# A password may hold any character, so it runs to the last @ before the next URL. That can drop
# too much of a line, but never too little.
_LOGIN = re.compile(r"""(?<=://)(?:[^\s/:]*:(?:(?!\s['"(]?\w+://).)*|[^\s/?]*)@""")
# The ? of a glob starts no query.
_QUERY = re.compile(r"""(://.*?)\?(?:[^\s/]*=\S*?|[^\s/.'"]+?)(?=['"]?[.,:;)]*(?:\s|$))""")
# What a terminal would obey: control characters, line breaks, and changes of writing direction.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class InputError(ValueError):
    """The data or the call is wrong. The message gives the cause and the fix."""

    def __str__(self) -> str:
        return printable(super().__str__())


class OtherVersionError(InputError):
    """The cluster runs another build of this package."""


def printable(line: str) -> str:
    """Labels and names come from the data, and must not move the cursor or forge a line."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], line)


def quoted(values: Iterable[object], most: int = 8) -> str:
    """List values for a message, cut short when there are many."""
    names = [f"'{value}'" for value in values]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    by_lowercase = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lowercase, n=1)
    if nearest:
        return f"Did you mean '{by_lowercase[nearest[0]]}'?"
    return f"Choose from {quoted(by_lowercase.values(), most=15)}."


def without_credentials(text: str) -> str:
    """Drop the user, password and query from every URL in a text."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", text))


def size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB"
