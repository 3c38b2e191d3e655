"""Apply a dosing rule to the partitions of a table."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.model.scoring import RECOMMENDED, Choice, Scorer, ScoreTally
from itr_dask.notices import Notice
from itr_dask.policy import DosePolicy
from itr_dask.policy.details.patients import Patients
from itr_dask.policy.details.support import Flaw
from itr_dask.policy.doses.grid import dose_label
from itr_dask.policy.doses.limits import limit_bins

# In the grid's positions, which run from 0 to 1. A smaller step is no change.
CHANGED_DOSE = 0.05
NO_DOSE = "got none of the doses on offer"


@dataclass(frozen=True, kw_only=True)
class DoseScorer(Scorer):
    policy: DosePolicy

    def columns(self) -> list[tuple[str, str]]:
        return [(RECOMMENDED, "the rule"), *self._support_columns()]

    @property
    def single_dose(self) -> float | None:
        offered = self.policy.density.grid.offered if self.single else ()
        return next((dose for dose in offered if dose_label(dose) == self.single), None)

    def _advise(self, rows: Patients, partition: int) -> tuple[Any, dict[str, Floats], list[Flaw]]:
        doses = self.policy.doses(rows.x, self.single_dose)
        flaws: list[Flaw] = []
        density, undosed = self.policy.density, np.isnan(doses)
        for limit in density.limits if undosed.any() else ():
            if limit.column < rows.x.shape[1]:
                possible = np.unpackbits(limit.table, axis=1)[:, density.grid.offered_nodes]
                bins = limit_bins(np.array(limit.edges), rows.x[:, limit.column])
                why = f"patients with this '{self.schema.names[limit.column]}' {NO_DOSE}"
                flaws.append((np.asarray(~possible[bins].any(axis=1)), why))
        return doses, {}, [*flaws, (undosed, f"such patients {NO_DOSE}")]

    def decoded(self, choice: Choice) -> Any:
        return np.where(choice.is_given, choice.action, np.nan)

    def label(self, action: Any) -> Any:
        return float(action)

    def _counted(self, given: Any) -> Counter[str]:
        doses, counts = np.unique(given, return_counts=True)
        return Counter(dict(zip(map(dose_label, doses), counts.tolist(), strict=True)))

    def changed(self, x: Floats, other: Floats, allowed: Mask) -> Mask:
        doses = (self.policy.doses(each, self.single_dose) for each in (x, other))
        one, two = (np.nan_to_num(self.policy.density.grid.position(d), nan=-1) for d in doses)
        return np.asarray((np.abs(one - two) > CHANGED_DOSE) & (not self.abstains))

    def choices(self) -> str:
        offered = self.policy.density.grid.offered
        return f"doses={offered[0], offered[-1]}"

    def shares(self, tally: ScoreTally) -> dict[str, float]:
        return {dose: tally.sent[dose] / tally.rows for dose in sorted(tally.sent, key=float)}

    def moved(self, now: Mapping[str, float], then: Mapping[str, float]) -> tuple[float, str]:
        if self.single:
            return 0.0, ""
        doses = sorted({*now, *then}, key=float)
        here, there = (np.cumsum([own.get(d, 0.0) for d in doses]) for own in (now, then))
        at = int(np.abs(here - there).argmax())
        words = f"{here[at]:.0%} get a dose of {doses[at]} or less, against {there[at]:.0%}"
        return float(abs(here - there)[at]), words

    def _unsupported(self, rows: str) -> Notice:
        result = "get no dose" if self.withholds or not self.detailed else "are not supported"
        message = (
            f"{rows} {result}: training had hardly any patients like them who got one of the "
            f"doses on offer. With --details, the column '{self.reason}' says why."
        )
        return Notice("unsupported-rows", message)
