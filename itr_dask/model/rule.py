"""A fitted treatment rule, as the package itself sees it. Users get `itr_dask.Rule`."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields, replace

from itr_dask.intake.known_rule import KnownRule
from itr_dask.model.arm_scoring import ArmScorer, among_arms
from itr_dask.model.best_sequence import on_best_sequence
from itr_dask.model.caveats import Caveats
from itr_dask.model.dose_scoring import DoseScorer
from itr_dask.model.manifest import Record, StageRecord
from itr_dask.model.scoring import Scorer
from itr_dask.model.simple_tree import simple_tree
from itr_dask.notices import Notice
from itr_dask.options import DateOrder
from itr_dask.policy import ArmPolicy, DosePolicy, Policy
from itr_dask.policy.budget import require_reference_allowed
from itr_dask.policy.details.patients import Details
from itr_dask.policy.profile import Known
from itr_dask.problems import InputError
from itr_dask.results import Summary
from itr_dask.runtime.caching import cached_property
from itr_dask.tables import Table
from itr_dask.tables.recoding import recoded

_SCORERS: dict[str, Callable[..., Scorer]] = {
    ArmPolicy.noun: ArmScorer,
    DosePolicy.noun: DoseScorer,
}


@dataclass(frozen=True, eq=False)
class StageRule:
    """What a regime holds for each decision after the first."""

    record: StageRecord
    policy: Policy
    details: Details | None

    @staticmethod
    def of(rule: "FittedRule") -> "StageRule":
        own = {each.name: getattr(rule.record, each.name) for each in fields(StageRecord)}
        return StageRule(StageRecord(**own), rule.policy, rule.details)


@dataclass(frozen=True, eq=False)
class FittedRule:
    record: Record
    policy: Policy
    # None if it was not validated, or comes from the first release.
    details: Details | None = None
    # For a regime. The fields above are then those of its first decision, but for the summary.
    later: tuple[StageRule, ...] = ()

    def at(self, stage: int) -> "FittedRule":
        """For scoring: the rule of one decision, counted from 1."""
        if stage > len(self.stages):
            has = f"{len(self.stages)} decisions" if self.later else "one, as it had no --then"
            raise InputError(f"--stage {stage} names no decision: this rule has {has}.")
        return self.stages[stage - 1]

    @cached_property
    def stages(self) -> list["FittedRule"]:
        if not self.later:
            return [self]
        rules = []
        for index, own in enumerate([StageRule.of(self), *self.later]):
            roles = replace(self.record.roles, treatment=self.summary.stages[index].treatment)
            record = replace(self.record, roles=roles, summary=self.summary.at(index))
            rules.append(FittedRule(replace(record, **vars(own.record)), own.policy, own.details))
        return rules

    @property
    def summary(self) -> Summary:
        return self.record.summary

    @property
    def caveats(self) -> Caveats:
        return Caveats(self.record, self.policy.noun, self.details)

    @cached_property
    def columns(self) -> list[Known]:
        return self.record.profile.columns(self.record.schema)

    @cached_property
    def scorer(self) -> Scorer:
        return _SCORERS[self.policy.noun](
            schema=self.record.schema, details=self.details, policy=self.policy, known=self.columns
        )

    def accepting(self, codes: Collection[str]) -> "FittedRule":
        """With those of its grave warnings accepted. `rule-untrusted` stands for them all."""
        own = [e.code for e in self.summary.grave if e.code in codes or "rule-untrusted" in codes]
        summary = replace(self.summary, accepted=[*self.summary.accepted, *own])
        return replace(self, record=replace(self.record, summary=summary)) if own else self

    def accepted_in(self, accepting: "FittedRule") -> list[Notice]:
        """An accepted warning is still shown."""
        is_accepted = accepting.summary.trusted and not self.summary.trusted
        return self.caveats.about_rule() if is_accepted else []

    @property
    def known(self) -> KnownRule:
        record = self.record
        later = tuple(each.known for each in self.stages[1:])
        return KnownRule(record.schema, self.policy, record.roles.id, record.recoding, later)

    def as_trained(
        self, table: Table, date_order: DateOrder | None, more: Sequence[str] = ()
    ) -> Table:
        """For scoring: with the features, and `more` columns, named and read as in training."""
        schema = self.record.schema
        # A column that was another one in training must not stand in for a feature that is absent.
        others = [*filter(None, vars(self.record.roles).values()), *self.record.options["exclude"]]
        others += [*self.summary.data.scope.adjust, *self.summary.data.scope.further]
        table = table.spelled_as([*(each.name for each in schema.inputs), *others, *more])
        return recoded(table, self.record.recoding.within(table), date_order, schema.inputs)[0]

    def recommender(self, cautious: bool, simple: bool = False) -> Scorer:
        """If `cautious`, it recommends only what the validation showed."""
        estimates, scorer = self.summary.estimates, self.scorer
        if simple:
            scorer = replace(among_arms(scorer, "--simple"), tree=simple_tree(self.record))
        if not cautious:
            return scorer
        if not (estimates and self.summary.trusted):
            raise InputError(self.caveats.about_rule()[0].message)
        proven, stage = self.summary.proven_for(simple), self.record.stage
        return replace(
            scorer,
            schema=on_best_sequence(self.record) if proven == "single" else scorer.schema,
            single=estimates.best_action if proven == "single" else None,
            instead=stage.gains.sequence_arms[1:] if stage and stage.gains else (),
            abstains=proven == "usual care",
            withholds=self.details is not None,
        )

    def check_budget(self, budget: float | None, simple: bool = False) -> None:
        if budget is None:
            return
        if self.summary.stages:
            raise InputError("--budget cannot be used with several decisions in a row (--then).")
        if simple:
            raise InputError(
                "--simple and --budget cannot be used together: the simple rule does not say who "
                "gains most."
            )
        require_reference_allowed(self.record.schema)
        if (rule := self.summary.rule).score_kind == "margin":
            raise InputError(
                f"A budget goes to those who gain most, but the score of {rule.method} "
                "says only which arm is better, not by how much. Train with --method auto."
            )
