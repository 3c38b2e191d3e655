"""The sentences for a rule whose treatment is a dose."""

from collections.abc import Mapping

import numpy as np

from itr_dask.policy.doses.grid import dose_label
from itr_dask.report.scale import Scale
from itr_dask.report.words import Words
from itr_dask.results import Estimates, Interval, Summary
from itr_dask.results.summary import DataDescription

# In standard errors. The best dose was picked among many, and is set against many.
CLEAR_LEAD = 3.5


class DoseWords(Words):
    noun, output, subject = "dose", "dose", "The dose"
    every = "every single dose"

    def single_headline(self, summary: Summary, estimates: Estimates) -> str:
        if estimates.best_dose in by_dose(estimates):
            return f"Give everyone the same dose: about {estimates.best_action}."
        return (
            f"Give everyone as near to a dose of {estimates.best_action} as such patients have had."
        )

    def has_best(self, data: DataDescription, estimates: Estimates) -> bool:
        return estimates.proven == "single"

    def about_best(self, data: DataDescription, estimates: Estimates) -> str:
        leads, worse = estimates.best_action_gain_over or {}, _clearly_worse(estimates)
        best = f"A dose of {estimates.best_action}"
        gain = (
            f" It gains {Scale.of(data).change(leads[worse])} over a dose of {worse}."
            if worse
            else ""
        )
        if estimates.proven != "single":
            return f"{best} has the best estimate, but was not shown to beat usual care.{gain}"
        alike = sorted([estimates.best_action, *(d for d in leads if leads[d].low <= 0)], key=float)
        others = f" Some other doses from {alike[0]} to {alike[-1]} may do as well."
        return (gain.strip() or f"{best} beats the doses that were given.") + others * (
            len(alike) > 1
        )

    def candidates(self, data: DataDescription, estimates: Estimates) -> str:
        return "the dose"

    def named(self, action: str) -> str:
        return f"a dose of {action}"

    def short_of_verdict(self, estimates: Estimates) -> str:
        return "was not shown to beat every single dose"

    def single_values(self, data: DataDescription, estimates: Estimates) -> dict[str, Interval]:
        offered = {estimates.best_action, *(estimates.best_action_gain_over or {})}
        curve = [p for p in estimates.dose_response or [] if dose_label(p.dose) in offered]
        shown = {curve[round(part * (len(curve) - 1) / 4)].dose for part in range(5) if curve}
        return {
            f"dose {p.dose:g}": p.value for p in curve if p.dose in {*shown, estimates.best_dose}
        }

    def allocation(self, shares: Mapping[str, float]) -> tuple[str, str]:
        return "give", _spread(shares)

    def parts(self, data: DataDescription, outputs: list[str]) -> tuple[list[str], str]:
        return ["Part"], "A positive part raises the dose."


def _clearly_worse(estimates: Estimates) -> str | None:
    """Of the doses on offer that the best one clearly beats, the one that it surely beats most."""
    leads = estimates.best_action_gain_over or {}
    clear = {d: lead.low for d, lead in leads.items() if lead.estimate > CLEAR_LEAD * lead.se > 0}
    return max(clear, key=clear.__getitem__, default=None)


def by_dose(estimates: Estimates) -> dict[float, Interval]:
    return {point.dose: point.value for point in estimates.dose_response or []}


def _spread(shares: Mapping[str, float]) -> str:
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
