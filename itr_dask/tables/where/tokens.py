"""The words, numbers and signs of a filter."""

import re
from typing import NamedTuple

from itr_dask.problems import InputError

_TOKEN = re.compile(
    r"""(?P<text>'(?:[^']|'')*'|"(?:[^"]|"")*")
      | (?P<name>`(?:[^`]|``)+`)
      | (?P<date>\d{4}-\d\d-\d\d(?:[T ]\d\d:[\d:.]+(?:Z|[+-]\d\d:\d\d)?)?)
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
      | (?P<word>[^\W\d][\w.]*)
      | (?P<sign>[<>=!]=|<>|&&|\|\||\S)""",
    re.VERBOSE,
)
_SYNONYMS = {"=": "==", "<>": "!=", "&": "and", "&&": "and", "|": "or", "||": "or"}
_SYNONYMS |= {"!": "not", "~": "not"}


class Token(NamedTuple):
    group: str
    text: str
    start: int


class Tokens:
    def __init__(self, source: str) -> None:
        self._source = source
        found = [Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(source)]
        self._left = [Token("end", "", len(source)), *reversed(found)]

    @property
    def next(self) -> Token:
        return self._left[-1]

    def take(self) -> str:
        """The next token, without its quotes."""
        group, text, _ = self._left.pop()
        return text[1:-1].replace(text[0] * 2, text[0]) if group in ("text", "name") else text

    def accept(self, *choices: str) -> str | None:
        """Take the next token if it is one of these keywords or signs."""
        meaning = _SYNONYMS.get(self.next.text, self.next.text.lower())
        if meaning not in choices:
            return None
        self.take()
        return meaning

    def expect(self, *choices: str) -> str:
        if found := self.accept(*choices):
            return found
        raise self.error(f"'{choices[0]}'")

    def error(self, expected: str) -> InputError:
        rest = self._source[self.next.start :]
        place = f"at: {rest[:40]}" if rest else "at its end"
        return InputError(
            f"--where cannot be read: expected {expected} {place}. "
            "A filter looks like: age >= 18 and `site name` in ('north', 'south')."
        )
