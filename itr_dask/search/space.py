"""The parameter values to try: the user's, over the method's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from pydantic import ValidationError

from itr_dask.intake.study import Study
from itr_dask.methods import Grid, Method, Params
from itr_dask.options import reason
from itr_dask.problems import InputError, suggestion

MOST_SETTINGS = 10_000


def given_values(method: Method, given: Mapping[str, Any], tune: bool) -> Grid:
    """The user's --param values, checked and typed."""
    known = method.parameters.model_fields
    grid: Grid = {}
    for name, value in given.items():
        if name not in known:
            advice = suggestion(name, known) if known else "It has none."
            raise InputError(f"The method {method.name} has no parameter '{name}'. {advice}")
        if isinstance(value, str):
            value = [part.strip() for part in value.split(",")]
        values = list(value) if hasattr(value, "__iter__") else [value]
        grid[name] = list(dict.fromkeys(_checked(method, name, item) for item in values))
        if not grid[name]:
            raise InputError(f"--param {name} has no values. Give one or more.")
        if len(grid[name]) > 1 and not tune:
            raise InputError(
                f"--param {name} lists several values, but --no-tune allows no search. "
                "Give one value, or drop --no-tune."
            )
    if (settings := prod(map(len, grid.values()))) > MOST_SETTINGS:
        raise InputError(f"--param gives {settings:,} combinations. Keep to {MOST_SETTINGS:,}.")
    return grid


def _checked(method: Method, name: str, value: Any) -> Any:
    try:
        return getattr(method.parameters.model_validate({name: value}), name)
    except ValidationError as error:
        raise InputError(f"--param {name} cannot be {value!r}: {reason(error)}.") from None


@dataclass(frozen=True)
class Space:
    method: Method
    # Every parameter that has a value, even if it has only one.
    grid: Grid

    @staticmethod
    def of(method: Method, given: Grid, study: Study, tune: bool) -> "Space":
        info = study.info
        if objection := method.objection(study.rows, info.groups):
            raise InputError(f"The method {objection}. Use another, or keep less with --where.")
        size = info.narrowed.effort
        defaults = method.parameters(**method.defaults(size)).model_dump(exclude_none=True)
        searched = (method.grid(size) if tune else {}) | given
        fixed = {name: [value] for name, value in defaults.items() if name not in searched}
        return Space(method, searched | fixed)

    @property
    def steps(self) -> list[Any]:
        """The values that one fit serves."""
        return self.grid[self.method.path] if self.method.path else [None]

    @property
    def candidates(self) -> list[Params]:
        """The combinations that each need a fit of their own."""
        grid = {name: values for name, values in self.grid.items() if name != self.method.path}
        return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]

    @property
    def settings(self) -> list[Params]:
        """Every candidate at every step."""
        path = self.method.path
        return [
            {path: step, **candidate} if path else candidate
            for candidate in self.candidates
            for step in self.steps
        ]
