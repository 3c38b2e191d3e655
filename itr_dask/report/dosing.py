"""The sentences for a rule whose treatment is a dose."""

from collections.abc import Mapping

import numpy as np

from itr_dask.evaluation import Estimates, Interval
from itr_dask.model.summary import DataDescription
from itr_dask.report.scale import Scale


def headline(estimates: Estimates) -> str:
    if estimates.verdict == "personalize":
        return "Personalize: the rule beats every single dose."
    if lead(estimates) is not None:
        return f"Give everyone the same dose: about {estimates.best_arm}."
    return "No dose was shown to be better."


def lead(estimates: Estimates) -> float | None:
    """A dose that is plainly worse than the best one, if there is any: their intervals lie apart.
    That is stricter than a test of their difference, which allows for trying so many."""
    values = by_dose(estimates)
    if (best := values.get(estimates.best_dose or 0.0)) is None:
        return None
    gaps = {dose: max(best.low - v.high, v.low - best.high) for dose, v in values.items()}
    worst = max(gaps, key=gaps.__getitem__)
    return worst if gaps[worst] > 0 else None


def by_dose(estimates: Estimates) -> dict[float, Interval]:
    return {point.dose: point.value for point in estimates.dose_response or []}


def about_best_dose(data: DataDescription, estimates: Estimates) -> str:
    values, scale = by_dose(estimates), Scale.of(data)
    if (best := values.get(estimates.best_dose or 0.0)) is None:
        return f"A dose of {estimates.best_arm} looks best, but few patients could have had it."
    if (worse := lead(estimates)) is None:
        return f"A dose of {estimates.best_arm} has the best estimate, which may be chance."
    alike = [d for d, v in values.items() if v.high >= best.low and v.low <= best.high]
    sentence = (
        f"The outcome is then {scale.outcome(best)}, against {scale.outcome(values[worse])} at a "
        f"dose of {worse:g}."
    )
    others = f" Some other doses from {min(alike):g} to {max(alike):g} may do as well."
    return sentence + others * (len(alike) > 1)


def spread(shares: Mapping[str, float]) -> str:
    """What a rule gives, from the share of the rows at each dose."""
    if not shares:
        return "no dose to anyone"
    doses, reached = list(shares), np.cumsum(list(shares.values()))
    low, middle, high = (
        doses[np.searchsorted(reached, q * reached[-1])] for q in (0.05, 0.5, 0.95)
    )
    if low == high:
        return f"a dose of {middle} to nearly all"
    return f"doses from {low} to {high} to nine in ten, with a median of {middle}"
