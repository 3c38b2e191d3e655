"""A fitted treatment rule, as the package itself sees it. Users get `itr_dask.Rule`."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields, replace

from itr_dask.intake.known_rule import KnownRule
from itr_dask.model.arm_scoring import ArmScorer, among_arms
from itr_dask.model.best_sequence import on_best_sequence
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
from itr_dask.problems import InputError, quoted
from itr_dask.results import Summary
from itr_dask.results.rounding import moment
from itr_dask.results.stages import sequence_label
from itr_dask.runtime.caching import cached_property
from itr_dask.tables import Table
from itr_dask.tables.recoding import recoded

# Of the rows in training. If so many faced a decision, it is one for all.
NEARLY_ALL = 0.99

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
        return self.caveats() if accepting.summary.trusted and not self.summary.trusted else []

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

    def caveats(self, simple: bool = False) -> list[Notice]:
        """Why the rule's own recommendations should not simply be followed."""
        estimates, grave = self.summary.estimates, self.summary.grave
        noun = self.policy.noun
        best = (
            f"best_{noun} is '{estimates.best_action}'" if estimates else f"it has no best_{noun}"
        )
        if sequence := self.summary.best_sequence:
            noun, best = "sequence of arms", f"best_sequence is '{sequence_label(sequence)}'"
        if grave:
            message = (
                f"This rule is not trusted, because of {quoted(each.code for each in grave)} in "
                f"training. Its recommendations may be wrong, and so may the rest ({best}), so "
                "--cautious refuses it. Mend the cause, or check it and give --accept."
            )
            return [Notice("rule-untrusted", message, [c for each in grave for c in each.columns])]
        if not estimates:
            message = (
                f"This rule was never validated, so it may do worse than one {noun} for all, and "
                f"{best}. --cautious refuses it. itr train and itr_dask.train validate by default."
            )
            return [Notice("rule-unvalidated", message)]
        if (proven := self._proven(simple)) == "rule":
            return self.population()
        message = (
            f"This {'simple ' * simple}rule was not shown to beat giving everyone the same {noun} "
            f"({best}), yet these are its own recommendations. --cautious (in Python, "
            f"cautious=True) gives everyone that {noun}."
        )
        if proven == "usual care":
            message = (
                f"This rule was not shown to beat the {noun}s that were given, yet these are its "
                "own recommendations. Keep to usual care. --cautious (in Python, cautious=True) "
                "recommends nothing."
            )
        return [Notice("rule-unproven", message), *self.population()]

    def population(self) -> list[Notice]:
        scope, stage = self.summary.data.scope, self.record.stage
        if stage and stage.faced < NEARLY_ALL:
            message = (
                f"In training, {stage.faced:.0%} of the patients faced the decision on "
                f"'{stage.treatment}'. This rule does not say who should face it, so score only "
                "those who do."
            )
            return [Notice("other-population", message)]
        if scope.instrument:
            message = (
                "This rule was learned and tested for compliers: patients who take whichever arm "
                f"'{scope.instrument}' steers them to. Its scores are their benefit. Others may "
                "gain more or less, and no column can tell who they are."
            )
            return [Notice("other-population", message)]
        if scope.landmark:
            message = (
                f"This rule is for patients who are still free of the event at "
                f"{moment(scope.landmark)}, the landmark of its training. It says nothing of "
                "the time before."
            )
            return [Notice("other-population", message), *self._estimand_caveats()]
        return self._estimand_caveats()

    def _estimand_caveats(self) -> list[Notice]:
        scope = self.summary.data.scope
        who = "were treated" if scope.estimand == "treated" else "could have got any arm"
        limit = ", and may pass its limit" * bool(scope.limit)
        remedy = "withholds it where training had hardly any like them on some arm"
        if scope.adjust:
            remedy = "cannot tell who they are without the confounders"
        message = (
            f"This rule was tested with --estimand {scope.estimand}, and so only for patients like "
            f"those who {who}. For others its advice may be a guess{limit}. --cautious {remedy}."
        )
        return [Notice("other-population", message)] if scope.estimand else []

    def _proven(self, simple: bool) -> str | None:
        return "single" if simple and not self.summary.simple_is_proven else self.summary.proven

    def recommender(self, cautious: bool, simple: bool = False) -> Scorer:
        """If `cautious`, it recommends only what the validation showed."""
        estimates, scorer = self.summary.estimates, self.scorer
        if simple:
            scorer = replace(among_arms(scorer, "--simple"), tree=simple_tree(self.record))
        if not cautious:
            return scorer
        if not (estimates and self.summary.trusted):
            raise InputError(self.caveats()[0].message)
        proven, stage = self._proven(simple), self.record.stage
        return replace(
            scorer,
            schema=on_best_sequence(self.record) if proven == "single" else scorer.schema,
            single=estimates.best_action if proven == "single" else None,
            instead=stage.gains.sequence_arms[1:] if stage and stage.gains else (),
            abstains=proven == "usual care",
            withholds=self.details is not None,
        )

    def about_recommender(self, cautious: bool, simple: bool = False) -> list[Notice]:
        if not cautious:
            return self.caveats(simple)
        message = (
            "The full rule beat giving everyone the same arm, but the simple rule was not shown "
            "to. So with --simple and --cautious, everyone gets the best single arm."
        )
        is_demoted = self._proven(simple) != self.summary.proven
        return [Notice("rule-unproven", message)] * is_demoted + self._limits_of_caution()

    def lacking_profile(self) -> list[Notice]:
        message = (
            "This rule was trained by an earlier release, so these rows were checked only against "
            "its ranges, means and gaps. Some spoilt columns pass that. Train it again."
        )
        return [] if self.record.profile.marginals else [Notice("few-checks", message)]

    def limits_of_details(self) -> list[Notice]:
        """How far the columns of --details can be relied on, or why some stay empty."""
        if self.details and self.summary.rule.score_kind == "dose":
            return []
        if self.details and self.details.effects:
            message = (
                "The intervals are right on average over patients, and not for each kind of "
                "patient. They are too narrow where the effect turns on a pattern that the rule "
                "has missed."
            )
            return [Notice("approximate-intervals", message)]
        if self.summary.rule.score_kind == "margin":
            message = (
                f"The score of {self.summary.rule.method} is a margin: it says which arm is "
                "better, not by how much. So it has no interval and no outcomes under the arms, "
                "and those columns are empty. Train with --method auto to get them."
            )
        elif self.details:
            cause = f"--adjust with {self.summary.rule.method}"
            if self.summary.data.scope.limit:
                cause = "--limit, under which the score is net of a price for harm"
            cause = "--instrument" if self.summary.data.scope.instrument else cause
            message = (
                f"This rule has no intervals and no outcomes under the arms, because of {cause}. "
                "Those columns are empty."
            )
        else:
            cause = "by an earlier release" if self.summary.estimates else "without validation"
            message = (
                f"This rule was trained {cause}, so it lacks the models for intervals, outcomes "
                "and support, and those columns are empty. Train it again, with validation."
            )
        return [Notice("no-details", message)]

    def _limits_of_caution(self) -> list[Notice]:
        if self.summary.proven == "usual care":
            message = (
                f"Nothing was shown to beat the {self.policy.noun}s that were given, so nobody "
                "gets a recommendation. Keep to usual care."
            )
            return [Notice("usual-care", message)]
        message = (
            "This rule was trained by an earlier release, so it cannot tell which patients are "
            "unlike those in training, and they all get a recommendation. Train it again."
        )
        return [Notice("no-details", message)] * (not self.details) + self.population()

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
