"""A fitted treatment rule, as the package itself sees it. Users get `itr_dask.Rule`."""

from dataclasses import dataclass

from itr_dask.cohort.encoding import KnownRule
from itr_dask.methods import Decision
from itr_dask.model.manifest import Record
from itr_dask.model.scoring import Scorer
from itr_dask.model.summary import Summary
from itr_dask.problems import InputError


@dataclass(frozen=True, eq=False)
class FittedRule:
    record: Record
    # Its CATE is in the outcome's units, unless it is a margin.
    decision: Decision

    @property
    def summary(self) -> Summary:
        return self.record.summary

    @property
    def scorer(self) -> Scorer:
        return Scorer(self.record.schema, self.decision)

    @property
    def known(self) -> KnownRule:
        return KnownRule(self.record.schema, self.decision.cate, self.record.roles.id)

    def check_budget(self, budget: float | None) -> None:
        rule = self.summary.rule
        if budget is not None and rule.score_kind == "margin":
            raise InputError(
                f"A budget goes to those who gain most, but the score of {rule.method} "
                "says only which arm is better, not by how much. Train with --method auto."
            )
