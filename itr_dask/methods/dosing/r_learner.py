"""The R-learner (Nie and Wager 2021) for a dose that is expanded in a few functions φ_k:

  Y = m(X) + Σ β_k(X) · (φ_k(A) - E(φ_k(A) | X)) + noise

The functions are centred by the generalized propensity, so an error in m biases the β_k only in
proportion to the error in that. The first functions are shifted curves, which depend on X too.
"""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, row_slices
from itr_dask.cohort import Block, Cohort, Fold
from itr_dask.cohort.info import OutcomeInfo
from itr_dask.engine import Examples
from itr_dask.methods.dosing.shift import fit_shifts
from itr_dask.methods.dosing.varying import dose_basis, fit_varying, outputs
from itr_dask.nuisance import zero_or_one
from itr_dask.policy import Decision, LinearMember
from itr_dask.policy.doses.density import DoseChances, DoseDensity
from itr_dask.policy.doses.rule import Shift, Surface, shifted
from itr_dask.policy.terms.basis import Basis
from itr_dask.regression import SplineSpec, response, shapes_for

# Of a column's coefficient, in standard deviations of the outcome.
NOTABLE = 0.03


@dataclass(frozen=True)
class Response:
    """E(Y | dose, X)."""

    outcome: OutcomeInfo
    surface: Surface
    # m(X) is the first output, plus each of the others times a shifted curve's expectation.
    baseline: Decision

    def predict(self, x: Floats, chances: DoseChances) -> Floats:
        """Rows by nodes, in the units of Outcome.value."""
        curves, baseline = (
            shifted(self.surface.shifts, chances.density.grid, x),
            self.baseline.predict(x),
        )
        margins = self.surface.values(x, curves)
        moved = np.einsum("ij,jik->ik", baseline[:, 1:], curves) - margins
        margins += (baseline[:, 0] + np.einsum("ij,ij->i", chances.conditional, moved))[:, None]
        if not self.outcome.binary:
            return margins
        sign = np.sign(self.outcome.unit)
        return response(sign * margins, logistic=True) / self.outcome.unit

    def leading_features(self) -> tuple[list[int], list[int]]:
        """Those that matter to m, and those that do so together with others. The chief first."""
        alone, together = Counter[int](), Counter[int]()
        for member in self.baseline.members:
            if isinstance(member, LinearMember) and isinstance(member.design, Basis):
                for own, size in zip(member.design.features(), member.weights[:, 0], strict=True):
                    sizes = dict.fromkeys(own if abs(size) > NOTABLE else (), size**2)
                    alone.update(sizes)
                    together.update(sizes if len(own) > 1 else {})
        return [f for f, _ in alone.most_common()], [f for f, _ in together.most_common()]


def fit_responses(cohort: Cohort, density: DoseDensity, folds: list[Fold | None]) -> list[Response]:
    """Without each fold. None stands for a fit to all the rows."""
    rows = cohort.observed(weighted=True)
    spec = SplineSpec(shapes_for(rows.examples()), logistic=cohort.info.outcome.binary)
    return rows.each(partial(_fit_without, density, spec), folds)


def _fit_without(
    density: DoseDensity, spec: SplineSpec, cohort: Cohort, fold: Fold | None
) -> Response:
    info, rows = cohort.info, cohort.training(fold) if fold else cohort
    basis = dose_basis(density.grid, density.marginal, info.effort.dose_degree)
    sample = rows.sample(info.effort.shift_rows)
    shifts = sample.whole(partial(fit_shifts, info.setting, density, basis, spec))
    examples = rows.examples(partial(_examples, spec.logistic, density, shifts, basis)).persist()
    count = 1 + 2 * len(shifts) + len(basis)
    fit = fit_varying(examples, spec, count)
    # Log-odds are of the event, whether it is wanted or not.
    parts = np.eye(count) * (np.sign(info.outcome.unit) if info.outcome.binary else 1)
    baseline, coefficients = (outputs(fit, own) for own in np.hsplit(parts, [1 + len(shifts)]))
    return Response(info.outcome, Surface(shifts, basis, coefficients), baseline)


def _examples(
    binary: bool, density: DoseDensity, shifts: tuple[Shift, ...], basis: Floats, block: Block
) -> Examples:
    """The multipliers are 1, the expectation of each shifted curve, and then all the functions
    less their expectations."""
    grid = density.grid
    multipliers = np.ones((len(block), 1 + 2 * len(shifts) + len(basis)), np.float32)
    for rows in row_slices(len(block), len(grid.nodes), MATRIX_VALUES):
        chances = block.dose[rows].chances(density).conditional
        centred = grid.weights(block.dose.taken[rows]) - chances
        curves = shifted(shifts, grid, block.x[rows])
        own = [np.einsum("ik,jik->ij", each, curves) for each in (chances, centred)]
        multipliers[rows, 1:] = np.column_stack([*own, centred @ basis.T])
    examples = zero_or_one(block) if binary else block.outcome_examples()
    return examples.having(multipliers=multipliers)
