"""Categories with many levels, as the random effects of a mixed model (Henderson 1975).

  margin = the rest + Σ multiplier · u[level],   u ~ (1 - p)·δ₀ + p·N(0, s²/p)

Each level's effect is its posterior mean, so a level with few rows stays near zero. s² and p
maximise the marginal likelihood. Columns are fitted in turn (backfitting), and a logistic model by
penalised quasi-likelihood (Breslow and Clayton 1993).

A difference between arms is estimated within each level, whatever the level's mean. Otherwise it
would share the noise of that mean with the nuisance models, and validation would flatter the rule.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from itr_dask.arrays import Floats, Integers, RowArrays
from itr_dask.cohort import ExampleSet
from itr_dask.engine import Examples
from itr_dask.policy.terms.levels import Levels, looked_up
from itr_dask.regression.ridge import response

# A pooled fit goes on from where the last one ended, and a fixed one must converge by itself.
POOLED_SWEEPS, FIXED_SWEEPS = 2, 6
# Levels that differ by a smaller chi-square than this get no effects.
LEAST_EVIDENCE = 4.0
SHARES_NONZERO = (1.0, 0.5, 0.25, 0.1)
# Effects are of size 3 or less: in standard deviations, or in log-odds.
VARIANCES = np.geomspace(1e-5, 9, 48)

# For each feature: levels by parts of the model.
LevelEffects = Mapping[int, Floats]


def level_margins(effects: LevelEffects, x: Floats, multipliers: Floats) -> Floats:
    by_part = (Levels(feature, len(table)).predict(x, table) for feature, table in effects.items())
    return np.asarray((sum(by_part, 0 * multipliers) * multipliers).sum(axis=1))


@dataclass(frozen=True)
class _Rows(RowArrays):
    """All that the sweeps need of some examples."""

    target: Floats
    weight: Floats
    codes: dict[int, Integers]
    multipliers: Floats
    rest: Floats

    def sums(self, effects: LevelEffects, logistic: bool, feature: int, part: int) -> Floats:
        """By level, as `_estimates` names them."""
        margin = self.rest.copy()
        for each, table in effects.items():
            margin += np.einsum("ij,ij->i", looked_up(table, self.codes[each]), self.multipliers)
        fitted, factor = response(margin, logistic), self.multipliers[:, part]
        error, weight = self.target - fitted, self.weight
        mass = weight * (fitted * (1 - fitted) if logistic else 1)
        sizes = [mass, mass * factor, mass * factor**2]
        values = weight * error, weight * error * factor, weight * error**2
        codes, count = self.codes[feature], len(effects[feature])
        every = (*values, *sizes, *(weight * size for size in sizes))
        return np.array([np.bincount(codes, each, count + 1)[:-1] for each in every])


def fit_levels(
    dataset: ExampleSet, start: LevelEffects, logistic: bool, pooled: bool = True
) -> LevelEffects:
    """Regress the target on the levels. The offset is the rest of the margin. Unless `pooled`, the
    effects are fixed ones: noisy, but free of bias."""
    effects, levels = dict(start), [Levels(feature, len(t)) for feature, t in start.items()]

    def slimmed(examples: Examples) -> _Rows:
        codes = {each.feature: each.codes(examples.x) for each in levels}
        return _Rows(examples.target, examples.weight, codes, examples.factors, examples.start)

    rows = dataset.blocks.map(slimmed).persist()
    # A coarse column goes first, so that it gets what the finer ones within it share.
    sweep = sorted(levels, key=lambda each: each.count)
    for each in sweep * (POOLED_SWEEPS if pooled else FIXED_SWEEPS):
        for part in range(effects[each.feature].shape[1]):
            task = partial(_Rows.sums, effects=dict(effects), logistic=logistic)
            sums = rows.map(partial(task, feature=each.feature, part=part)).total()
            table, (seen, steps, variances) = (
                effects[each.feature].copy(),
                _estimates(sums, logistic),
            )
            if len(seen):
                estimates = table[seen, part] + steps
                table[seen, part] = posterior_means(estimates, variances) if pooled else estimates
            effects[each.feature] = table
    return effects


def _estimates(sums: Floats, logistic: bool) -> tuple[Integers, Floats, Floats]:
    """The levels that can be estimated, the Newton step of each, and its sampling variance."""
    # `moments` are the weights times the multiplier to the powers 0, 1 and 2; `squared` likewise.
    (errors, products, squares), moments, squared = np.split(sums, 3)
    mass, total = np.maximum(moments[0], 1e-300), moments.sum(axis=1)
    is_contrast = total[2] * total[0] > (1 + 1e-6) * total[1] ** 2
    centre = is_contrast * moments[1] / mass
    size = moments[2] - centre * moments[1]
    seen = np.flatnonzero(size > 1e-9 + 1e-6 * moments[2])
    spread = (squared[2] - 2 * centre * squared[1] + centre**2 * squared[0])[seen]
    pull, size, noise = (products - centre * errors)[seen], size[seen], 1.0
    if not logistic and len(seen):
        free = total[0] - (spread / size).sum() - is_contrast * (squared[0] / mass).sum()
        within = squares.sum() - (pull**2 / size).sum() - is_contrast * (errors**2 / mass).sum()
        noise = within / free if free > 0.05 * total[0] else squares.sum() / total[0]
    return seen, pull / size, max(noise, 1e-9) * np.maximum(spread, 1e-12 * size) / size**2


def posterior_means(estimates: Floats, variances: Floats) -> Floats:
    """Of the effects less their mean, which is for the rest of the model to take up."""
    estimates = estimates - np.average(estimates, weights=1 / (variances + np.median(variances)))

    def log_ratios(prior_variance: float) -> Floats:
        """Of each estimate's likelihood, with such an effect against none."""
        factor = prior_variance / (prior_variance + variances)
        log_spread = np.log1p(prior_variance / variances)
        return np.asarray((factor * estimates**2 / variances - log_spread) / 2)

    # The variance is taken from the normal prior alone, which wild estimates sway least.
    evidence = np.array([2 * log_ratios(variance).sum() for variance in VARIANCES])
    if evidence.max() < LEAST_EVIDENCE:
        return np.zeros(len(estimates))
    variance = VARIANCES[evidence.argmax()]

    def mixture(share: float) -> tuple[float, Floats]:
        nonzero, zero = np.log(share) + log_ratios(variance / share), np.log(1 - share + 1e-300)
        factor = expit(nonzero - zero) * variance / (variance + share * variances)
        return float(np.logaddexp(nonzero, zero).sum()), factor * estimates

    return max(map(mixture, SHARES_NONZERO), key=lambda fit: fit[0])[1]
