"""A dosing rule as formulas, with a column for each node of its grid. It mirrors `DosePolicy`."""

import numpy as np

from itr_dask.policy import DosePolicy
from itr_dask.policy.doses.density import LEAST_RATIO, LEAST_TAIL
from itr_dask.policy.doses.limits import RARE
from itr_dask.policy.doses.rule import Shift
from itr_dask.sql.dialects import literal
from itr_dask.sql.models import Models
from itr_dask.sql.query import (
    FALSE,
    NEVER,
    above,
    all_of,
    among,
    any_of,
    case,
    greatest,
    total,
    weighted,
)


def dose(models: Models, policy: DosePolicy, single: float | None) -> str:
    """NULL for a row that may get none."""
    let, grid, number = models.query.let, policy.density.grid, models.query.dialect.number
    chances, supported = _chances(models, policy)
    if single is None:
        values = _values(models, policy, chances)
        merits = [weighted(values, each) for each in grid.offered_weights]
    else:
        places = grid.position(np.array(grid.offered))
        merits = list(map(number, -np.abs(places - places[grid.offered.index(single)])))
    merits = [
        let(case([(supported[node], merit)], number(NEVER)))
        for node, merit in zip(grid.offered_nodes, merits, strict=True)
    ]
    choices = [(literal(NEVER), "NULL"), *zip(merits, map(number, grid.offered), strict=True)]
    return let(case(choices, of=let(greatest(merits))))


def _values(models: Models, policy: DosePolicy, chances: list[str]) -> list[str]:
    let, surface, positions = models.query.let, policy.surface, policy.density.grid.positions
    coefficients = models.decision(surface.coefficients)
    centres = [models.decision(each.centre)[0] for each in surface.shifts]
    usual, values = let(weighted(chances, positions)), []
    curves = [(each.curve, np.diff(each.curve, append=each.curve[-1])) for each in surface.shifts]
    tables = [[let(models.query.dialect.array(each)) for each in own] for own in curves]
    for node, position in enumerate(positions):
        terms = [weighted(coefficients[len(centres) :], surface.basis[:, node])]
        for size, centre, shift, own in zip(
            coefficients, centres, surface.shifts, tables, strict=False
        ):
            terms.append(f"{size} * {_on_curve(models, position, centre, shift, own)}")
        distance = f"({literal(position)} - {usual})"
        terms.append(weighted([f"{distance} * {distance}"], [-surface.pull]))
        values.append(let(total(terms)))
    return values


def _on_curve(models: Models, position: float, centre: str, shift: Shift, tables: list[str]) -> str:
    """Its knots are evenly spaced, so each node looks its piece up in an array."""
    let, dialect, last = models.query.let, models.query.dialect, len(shift.offsets) - 1
    step = (shift.offsets[-1] - shift.offsets[0]) / last
    place = f"({literal(position - shift.offsets[0])} - {centre}) / {literal(step)}"
    place = let(f"LEAST(GREATEST({place}, 0), {last})")
    piece = f"FLOOR({place})"
    start, slope = (dialect.element(each, piece) for each in tables)
    return f"({start} + {slope} * ({place} - {piece}))"


def _chances(models: Models, policy: DosePolicy) -> tuple[list[str], list[str]]:
    """By nodes: the row's chance of each, and whether it has support for it."""
    let, density, number = models.query.let, policy.density, models.query.dialect.number
    indices = models.decision(policy.indices)
    hats = [
        let(models.interpolated(index, knots.tolist(), own.tolist()))
        for index, knots in zip(indices, density.knots, strict=False)
        for own in np.eye(len(knots))
    ]
    tilts = [let(total([number(0), weighted(hats, each)])) for each in density.tilts.T]
    top, ruled_out = let(greatest(tilts)), _ruled_out(models, policy, indices)
    amounts = [
        let(
            f"{literal(share)} * EXP(GREATEST({tilt} - {top}, -200))"
            + f" * {case([(out, number(RARE / 3))], '1')}" * (out != FALSE)
        )
        for share, tilt, out in zip(density.marginal, tilts, ruled_out, strict=True)
    ]
    whole = let(total(amounts))
    chances = [let(f"{each} / {whole}") for each in amounts]
    tests = [
        [f"{chance} >= {literal(LEAST_RATIO * share)}" if share else FALSE, f"NOT {out}"]
        for chance, share, out in zip(chances, density.marginal, ruled_out, strict=True)
    ]
    spread = np.delete(np.arange(len(chances)), density.grid.masses)
    for nodes in (spread, spread[::-1]):
        overall, own = density.marginal[nodes].cumsum(), [chances[node] for node in nodes]
        least = np.minimum(LEAST_TAIL, overall / (2 * overall[-1:] + 1e-12))
        for at, node in enumerate(nodes):
            tests[node].append(
                f"{total(own[: at + 1])} >= {literal(least[at])} * {let(total(own))}"
            )
    return chances, [let(all_of(each)) for each in tests]


def _ruled_out(models: Models, policy: DosePolicy, indices: list[str]) -> list[str]:
    features, nodes = len(models.inputs.schema.features), len(policy.density.marginal)
    found: list[list[str]] = [[] for _ in range(nodes)]
    for limit in policy.density.limits:
        is_feature = limit.column < features
        value = (
            models.inputs.feature(limit.column) if is_feature else indices[limit.column - features]
        )
        # Bins that rule out the same doses share a number.
        patterns, kind = np.unique(limit.table, axis=0, return_inverse=True)
        steps = [
            (above(value, edge) if is_feature else f"{value} > {literal(edge)}", str(kind[at + 1]))
            for at, edge in enumerate(limit.edges)
            if kind[at] != kind[at + 1]
        ]
        own = models.query.let(
            case([(f"{value} IS NULL", str(kind[-1])), *steps[::-1]], str(kind[0]))
        )
        for tests, possible in zip(found, np.unpackbits(patterns, axis=1).T, strict=False):
            tests.append(among(own, np.flatnonzero(possible == 0)))
    return [models.query.let(any_of(each)) if set(each) - {FALSE} else FALSE for each in found]
