"""What differs among databases. SQLGlot writes the names, the text and the casts."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from itr_dask.problems import InputError, suggestion
from itr_dask.runtime.extras import import_extra

_PART = re.compile(r'(?:"(?:[^"]|"")+"|`[^`]+`|[^."`][^.]*)')


@dataclass(frozen=True)
class Dialect:
    name: str
    # From a date or a timestamp to seconds since 1970.
    seconds: str
    # Of a query.
    most_characters: int
    # The name of a value's type.
    type_name: str = "TYPEOF({})"
    has_float32: bool = False
    # Whether 1e-1 is a decimal, and not a double.
    casts_literals: bool = False
    # Ends a subquery whose columns must be worked out once, and not wherever they are used.
    fence: str = ""
    advice: str = ""

    @staticmethod
    def named(name: str) -> "Dialect":
        if (own := {"postgresql": "postgres"}.get(name.lower(), name.lower())) not in DIALECTS:
            raise InputError(f"--sql: '{name}' is no dialect. {suggestion(name, DIALECTS)}")
        return DIALECTS[own]

    @cached_property
    def _sqlglot(self) -> Any:
        return import_extra("sqlglot", "sql", "itr export")

    def _written(self, expression: Any) -> str:
        return str(expression.sql(self.name, identify=True))

    def identifier(self, name: str) -> str:
        return self._written(self._sqlglot.exp.to_identifier(name, quoted=True))

    def table(self, name: str) -> str:
        """Points part the name, unless they are within quotes."""
        if not name.strip():
            raise InputError("--table needs the name of a table.")
        parts = (
            _PART.findall(name)
            if re.fullmatch(f"{_PART.pattern}(?:[.]{_PART.pattern})*", name)
            else [name]
        )
        return ".".join(self.identifier(_unquoted(part)) for part in parts)

    def text(self, value: str) -> str:
        return self._written(self._sqlglot.exp.Literal.string(value))

    def cast(self, value: str, kind: str) -> str:
        return f"CAST({value} AS {self._types[kind]})"

    @cached_property
    def _types(self) -> dict[str, str]:
        kinds = ("DOUBLE", "FLOAT", "INT", "TEXT")
        return {kind: self._written(self._sqlglot.exp.DataType.build(kind)) for kind in kinds}

    def array(self, values: Iterable[float]) -> str:
        numbers = [self._sqlglot.parse_one(self.number(each), read=self.name) for each in values]
        return self._written(self._sqlglot.exp.Array(expressions=numbers))

    def element(self, array: str, place: str) -> str:
        """`place` counts from 0."""
        index = self.cast(
            f"{place} + {self._sqlglot.Dialect.get_or_raise(self.name).INDEX_OFFSET}", "INT"
        )
        return self.cast(f"{array}[{index}]", "DOUBLE")

    def number(self, value: float) -> str:
        """One that is a result."""
        return self.cast(literal(value), "DOUBLE") if self.casts_literals else literal(value)


def _unquoted(part: str) -> str:
    is_quoted = len(part) > 2 and part[0] == part[-1] and part[0] in '"`'
    return part[1:-1].replace('""', '"') if is_quoted else part


def literal(value: float) -> str:
    """With an exponent, so that no database takes it for a decimal of few digits."""
    text = repr(float(value) + 0.0)
    text = text if "e" in text else f"{text.removesuffix('.0')}e0"
    return f"({text})" if value < 0 else text


_EPOCH = "EXTRACT(EPOCH FROM {})"
# The first two were run near their limit. The others have a tighter one, since they were not.
DIALECTS = {
    each.name: each
    for each in (
        Dialect("duckdb", _EPOCH, 4_000_000, has_float32=True),
        Dialect(
            "postgres",
            _EPOCH,
            4_000_000,
            "CAST(PG_TYPEOF({}) AS TEXT)",
            has_float32=True,
            casts_literals=True,
            fence=" OFFSET 0",
            advice="Run SET jit = off first, or compiling this may take longer than running it.",
        ),
        Dialect(
            "snowflake",
            "(DATE_PART(EPOCH_MICROSECOND, CAST({} AS TIMESTAMP_NTZ)) / 1e6)",
            1_000_000,
            "TYPEOF(TO_VARIANT({}))",
            casts_literals=True,
        ),
        Dialect("bigquery", "(UNIX_MICROS(CAST({} AS TIMESTAMP)) / 1e6)", 1_000_000),
        Dialect(
            "spark",
            "(UNIX_MICROS(CAST({} AS TIMESTAMP)) / 1e6)",
            1_000_000,
            has_float32=True,
            advice="Dates count in UTC: set spark.sql.session.timeZone to that.",
        ),
    )
}
