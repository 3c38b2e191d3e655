"""Several fits on one matrix, in a single call of xgboost.dask.train.

That function builds its matrix anew for every call. So the fits run as consecutive rounds of one
booster, each from a margin of zero again, and are cut apart at the end.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise, takewhile
from typing import Any

import numpy as np
import xgboost

from itr_dask.arrays import Floats
from itr_dask.engine.spec import BoostSpec

# Margins are float32. Beside earlier fits that have diverged this far, a later one loses digits.
LARGEST_MARGIN = 1000.0
# An attribute of a booster that was cut short: how many of its fits are whole.
WHOLE_FITS = "itr_whole_fits"


class Series(xgboost.callback.TrainingCallback):
    """Takes the first spec, and as many of the next as come out the same as they would alone.
    Several specs need one custom loss and one `max_bin`, and no `start` or `patience`."""

    def __init__(self, specs: Sequence[BoostSpec]) -> None:
        super().__init__()
        # XGBoost seeds its random numbers only at the start of a booster.
        specs = [specs[0], *takewhile(lambda spec: not spec.samples, specs[1:])]
        self.params = [spec.tree_params() for spec in specs]
        # The round at which each fit starts, and at which the last ends.
        self.edges = [0, *accumulate(spec.params["n_estimators"] for spec in specs)]
        self.options = specs[0].training_options()
        self.may_stop_early = specs[0].patience is not None
        # The state of the random numbers is not saved with the rounds.
        self.resumes_exactly = not specs[0].samples
        self.starts_anew = False
        self.earlier_fits: Floats | None = None

    def training_options(self, earlier: xgboost.Booster | None) -> dict[str, Any]:
        done = earlier.num_boosted_rounds() if earlier else 0
        own = {"num_boost_round": self.edges[-1] - done, "xgb_model": earlier}
        return self.options | own | ({"obj": self._objective} if len(self.params) > 1 else {})

    def resumable(self, booster: xgboost.Booster) -> xgboost.Booster | None:
        """The rounds of an unfinished run from which it goes on as it would have."""
        rounds = min(booster.num_boosted_rounds(), self.edges[-1] - 1)
        # Early stopping forgets its record, so the best round is fitted again.
        rounds = min(rounds, int(booster.attr("best_iteration") or rounds))
        # A later fit can resume only at its start, where the margin is that of those before.
        rounds = rounds if rounds < self.edges[1] else max(e for e in self.edges if e <= rounds)
        return booster[:rounds] if rounds else None

    def split(self, booster: xgboost.Booster) -> list[xgboost.Booster]:
        if len(self.params) == 1:
            return [booster]
        whole = int(booster.attr(WHOLE_FITS) or len(self.params))
        booster.set_attr(**{WHOLE_FITS: None})
        return [booster[start:stop] for start, stop in pairwise(self.edges[: whole + 1])]

    def before_iteration(self, model: xgboost.Booster, epoch: int, evals_log: Any) -> bool:
        if (done := model.num_boosted_rounds()) in self.edges[1:]:
            model.set_param(self.params[self.edges.index(done)])
            self.starts_anew = True
        return False

    def after_iteration(self, model: xgboost.Booster, epoch: int, evals_log: Any) -> bool:
        """Ends the series if the fit that has just begun cannot be trusted."""
        if self.earlier_fits is None or (begun := model.num_boosted_rounds() - 1) not in self.edges:
            return False
        diverged = np.array([not np.abs(self.earlier_fits).max() < LARGEST_MARGIN], np.int32)
        if xgboost.collective.allreduce(diverged, xgboost.collective.Op.MAX)[0]:
            model.set_attr(**{WHOLE_FITS: str(self.edges.index(begun))})
        return model.attr(WHOLE_FITS) is not None

    def _objective(self, margin: Floats, matrix: xgboost.DMatrix) -> Any:
        if self.starts_anew:
            self.earlier_fits, self.starts_anew = margin.copy(), False
        own = margin if self.earlier_fits is None else margin - self.earlier_fits
        return self.options["obj"](own, matrix)
