"""Apply a dosing rule to the partitions of a table."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.model.scoring import RECOMMENDED, Scorer, ScoreTally
from itr_dask.notices import Notice
from itr_dask.policy import DosePolicy
from itr_dask.policy.doses.grid import dose_label
from itr_dask.policy.tally import FeatureTally


@dataclass(frozen=True, kw_only=True)
class DoseScorer(Scorer):
    policy: DosePolicy

    def columns(self) -> list[tuple[str, str]]:
        return [(RECOMMENDED, "the rule")]

    def _score(self, eligible: pd.DataFrame, partition: int) -> tuple[pd.DataFrame, ScoreTally]:
        rows = self.patients(eligible)
        offered = {dose_label(dose): dose for dose in self.policy.density.grid.offered}
        doses = self.policy.doses(rows.x, offered[self.single] if self.single else None)
        if self.withholds:
            doses[~rows.supported] = np.nan
        given, counts = np.unique(doses[~np.isnan(doses)], return_counts=True)
        return pd.DataFrame({RECOMMENDED: doses}, eligible.index), ScoreTally(
            FeatureTally.of(self.schema.features, eligible, rows.columns),
            Counter(dict(zip(map(dose_label, given), counts.tolist(), strict=True))),
            int(np.isnan(doses).sum()),
        )

    def choices(self) -> str:
        offered = self.policy.density.grid.offered
        return f"doses={offered[0], offered[-1]}"

    def shares(self, tally: ScoreTally) -> dict[str, float]:
        return {dose: tally.sent[dose] / tally.rows for dose in sorted(tally.sent, key=float)}

    def _unsupported(self, rows: str) -> Notice:
        message = (
            f"{rows} get no dose: training had hardly any patients like them who got one of the "
            "doses on offer."
        )
        return Notice("unsupported-rows", message)
