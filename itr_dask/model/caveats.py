"""What scoring says of the rule itself: how far it was shown to help, and for whom."""

from dataclasses import dataclass

from itr_dask.model.manifest import Record
from itr_dask.notices import Notice
from itr_dask.policy.details.patients import Details
from itr_dask.problems import quoted
from itr_dask.results import Summary
from itr_dask.results.rounding import moment
from itr_dask.results.stages import sequence_label

# Of the rows in training. If so many faced a decision, it is one for all.
NEARLY_ALL = 0.99


@dataclass(frozen=True)
class Caveats:
    record: Record
    noun: str
    details: Details | None

    @property
    def summary(self) -> Summary:
        return self.record.summary

    def about_rule(self, simple: bool = False) -> list[Notice]:
        """Why the rule's own recommendations should not simply be followed."""
        estimates, grave = self.summary.estimates, self.summary.grave
        noun = self.noun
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
        if (proven := self.summary.proven_for(simple)) == "rule":
            return self._population()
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
        return [Notice("rule-unproven", message), *self._population()]

    def _population(self) -> list[Notice]:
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

    def about_recommender(self, cautious: bool, simple: bool = False) -> list[Notice]:
        if not cautious:
            return self.about_rule(simple)
        message = (
            "The full rule beat giving everyone the same arm, but the simple rule was not shown "
            "to. So with --simple and --cautious, everyone gets the best single arm."
        )
        is_demoted = self.summary.proven_for(simple) != self.summary.proven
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
                f"Nothing was shown to beat the {self.noun}s that were given, so nobody "
                "gets a recommendation. Keep to usual care."
            )
            return [Notice("usual-care", message)]
        message = (
            "This rule was trained by an earlier release, so it cannot tell which patients are "
            "unlike those in training, and they all get a recommendation. Train it again."
        )
        return [Notice("no-details", message)] * (not self.details) + self._population()
