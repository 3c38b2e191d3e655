"""Formulas as text, and the nested query that works each named one out once.

A rule has up to some 100,000 terms, too many for a syntax tree, so they are joined as text. Names
and labels from the data enter only through `Query.verbatim`, and no pattern ever sees them.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from itr_dask.sql.dialects import Dialect, literal

TRUE, FALSE = "TRUE", "FALSE"
# The merit of an arm or a dose that a row may not get.
NEVER = -1e300
_NAME, _VERBATIM = re.compile(r"\bv\d+\b"), re.compile(r"§(\d+)§")
# Databases limit how deep an expression may be.
_RUN = 16


class Query:
    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self._names: dict[str, str] = {}
        self._verbatim: dict[str, int] = {}

    def let(self, formula: str) -> str:
        """A name for it. Those of the table's columns may not be mixed with other names."""
        if _NAME.fullmatch(formula):
            return formula
        return self._names.setdefault(formula, f"v{len(self._names)}")

    def verbatim(self, written: str) -> str:
        return f"§{self._verbatim.setdefault(written, len(self._verbatim))}§"

    def column(self, name: str) -> str:
        return self.let(f"patients.{self.verbatim(self.dialect.identifier(name))}")

    def text(self, value: str) -> str:
        return self.verbatim(self.dialect.text(value))

    def select(self, outputs: dict[str, str], table: str) -> tuple[str, int]:
        """The query, and the most columns that a part of it has."""
        formulas = {name: formula for formula, name in self._names.items()}
        uses = {name: set(_NAME.findall(formula)) for name, formula in formulas.items()}
        depth: dict[str, int] = {}
        for name, own in uses.items():
            depth[name] = 1 + max((depth[each] for each in own), default=-1)
        wanted = {name for formula in outputs.values() for name in _NAME.findall(formula)}
        layers: list[list[str]] = []
        for layer in range(max((depth[name] for name in wanted), default=-1), -1, -1):
            new = {name for name in wanted if depth[name] == layer}
            ordered = sorted(wanted, key=lambda name: int(name[1:]))
            layers.append([f"{formulas[n]} AS {n}" if n in new else n for n in ordered])
            wanted = wanted - new | {each for name in new for each in uses[name]}
        source = f"{self.verbatim(self.dialect.table(table))} AS patients"
        for index, columns in enumerate(reversed(layers)):
            fence = self.dialect.fence * bool(index)
            source = f"(\n{_select(columns, source)}{fence}\n) AS step{index}"
        named = [f"{f} AS {self.verbatim(self.dialect.identifier(n))}" for n, f in outputs.items()]
        written = list(self._verbatim)
        text = _VERBATIM.sub(lambda found: written[int(found[1])], _select(named, source))
        return text, max(map(len, [named, *layers]))


def _select(columns: Sequence[str], source: str) -> str:
    return "SELECT\n  " + ",\n  ".join(columns) + f"\nFROM {source}"


def _joined(parts: Iterable[str], sign: str, empty: str) -> str:
    terms = [part for part in parts if part != empty] or [empty]
    while len(terms) > 1:
        terms = [f"({sign.join(terms[at : at + _RUN])})" for at in range(0, len(terms), _RUN)]
    return terms[0]


def total(terms: Iterable[str]) -> str:
    return _joined(terms, " + ", "0e0")


def weighted(terms: Iterable[str], weights: Iterable[float]) -> str:
    pairs = zip(terms, weights, strict=True)
    return total(t if w == 1 else f"{literal(w)} * {t}" for t, w in pairs if w)


def all_of(parts: Iterable[str]) -> str:
    return _joined(parts, " AND ", TRUE)


def any_of(parts: Iterable[str]) -> str:
    return _joined(parts, " OR ", FALSE)


def among(value: str, options: Iterable[object]) -> str:
    listed = ", ".join(dict.fromkeys(map(str, options)))
    return f"{value} IN ({listed})" if listed else FALSE


def case(branches: Iterable[tuple[str, str]], otherwise: str = "NULL", of: str = "") -> str:
    whens = " ".join(f"WHEN {test} THEN {result}" for test, result in branches)
    return f"CASE {of}{' ' * bool(of)}{whens} ELSE {otherwise} END" if whens else otherwise


def greatest(values: Sequence[str]) -> str:
    return f"GREATEST({', '.join(values)})" if len(values) > 1 else values[0]


def first_float64(edge: float) -> str:
    """The lowest double that is at least `edge` once it is rounded to float32."""
    with np.errstate(over="ignore"):
        high = np.float32(edge)
        if high < np.float64(edge):
            high = np.nextafter(high, np.float32(np.inf))
        low = np.nextafter(high, np.float32(-np.inf))
        if not np.isfinite([low, high]).all():
            return literal(np.sign(edge) * 1e39)
    middle = (float(low) + float(high)) / 2
    return literal(middle if np.float32(middle) == high else np.nextafter(middle, np.inf))


def at_least(value: str, edge: float) -> str:
    """As a float32 would be."""
    return f"{value} >= {first_float64(edge)}"


def above(value: str, edge: float) -> str:
    return at_least(value, float(np.nextafter(np.float64(edge), np.inf)))
