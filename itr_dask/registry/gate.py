"""May a newly trained rule replace the current one?"""

from collections.abc import Iterator

from itr_dask.intake.facing import among_facing
from itr_dask.intake.study import Study
from itr_dask.model.rule import FittedRule
from itr_dask.notices import Notice
from itr_dask.policy.faults import find_faults
from itr_dask.policy.tally import FeatureTally
from itr_dask.problems import quoted
from itr_dask.registry.comparison import Challenger, Incumbent, Match
from itr_dask.registry.drift import feature_drift
from itr_dask.registry.population import find_lost_patients
from itr_dask.registry.question import changed_question
from itr_dask.results import Summary
from itr_dask.results.explanations import MOST_DRIVERS, leading_drivers
from itr_dask.results.rulings import Comparison, Ruling
from itr_dask.runtime.progress import announce
from itr_dask.values import labels

# A proven rule seldom changes for so many patients in truth.
MANY_CHANGED = 0.3
# Of a column's rows.
MOST_SPOILT = 0.3
MOST_NAMED = 3


def rule_on(
    incumbent: Incumbent | None, challenger: Challenger, lacking: list[str], margin: float | None
) -> Ruling:
    """`lacking` names the columns that the incumbent needs and the new cohort does not have."""
    summary = challenger.rule.summary
    grave = quoted(each.code for each in summary.grave)
    distrust = grave and f"it is not trusted, because of {grave}"
    if incumbent is None:
        return Ruling(not distrust, distrust or "it is the first version")
    drift = feature_drift(incumbent.rule.record.schema, challenger.rule.record.schema)

    def refusal(objection: str) -> Ruling:
        reasons = ", and ".join(filter(None, [objection, distrust]))
        return Ruling(
            False, f"{reasons}, so only 'itr registry promote' can promote it", None, drift
        )

    if lacking:
        return refusal(f"the data lacks {quoted(lacking)}, which the current version needs")
    if objection := _incomparable(incumbent.rule, challenger):
        return refusal(objection)
    announce("Comparing with the current version")
    match = Match.of(incumbent, challenger)
    if objection := _contradiction(match) or _lost_patients(incumbent, challenger):
        return refusal(objection)
    if objection := match.choices.objection(match.rows):
        return refusal(objection)
    comparison = match.compare(margin)
    if distrust:
        return Ruling(False, distrust, comparison, drift)
    if broken := match.broken_limits():
        why = f"the current version no longer keeps to the limit on {quoted(broken)}, and it does"
        return Ruling(True, why, comparison, drift)
    return Ruling(*_decide(incumbent.rule.summary, summary, comparison), comparison, drift)


def doubts_about(ruling: Ruling, incumbent: Incumbent | None) -> list[Notice]:
    """Only known patients can be contradicted. Among others, a bad export looks like drift."""
    proven = incumbent and incumbent.rule.summary.verdict == "personalize"
    share = ruling.comparison.changed_share if ruling.comparison else 0.0
    message = (
        f"The promoted version changes the recommendation for {share:.0%} of the rows. Among "
        "patients that the gate does not know, it cannot tell real change from swapped arms or a "
        "flipped outcome. Check the export; 'itr registry rollback' undoes the promotion."
    )
    doubtful = proven and ruling.promoted and share > MANY_CHANGED
    return [Notice("rule-changed", message)] if doubtful else []


def _incomparable(incumbent: FittedRule, challenger: Challenger) -> str | None:
    old, new = incumbent.summary.data, challenger.rule.summary.data
    before, after = incumbent.policy, challenger.rule.policy
    if before.noun != after.noun:
        return f"it is for {after.noun}s, and the current version is for {before.noun}s"
    if objection := challenger.treatment.objection(before, after):
        return objection
    if len(incumbent.stages) != len(challenger.rule.stages):
        return "its question differs from the current version's, in --then"
    if _arms(incumbent) != _arms(challenger.rule):
        return "its arms differ from the current version's"
    for name, value in vars(old.outcome).items():
        if labels.key(value) != labels.key(getattr(new.outcome, name)):
            return f"its outcome differs from the current version's, in '{name}'"
    if flags := changed_question(incumbent, challenger.rule):
        return f"its question differs from the current version's, in {', '.join(flags)}"
    # On a broken column the current rule would look bad, and any other better.
    damage = list(dict.fromkeys(_damage(incumbent, challenger.study)))
    others = f", with {len(damage) - MOST_NAMED} more like these" * (len(damage) > MOST_NAMED)
    return ", and ".join(damage[:MOST_NAMED]) + others or None


def _arms(rule: FittedRule) -> list[set[str]]:
    return [{*map(labels.key, each.summary.data.arms)} for each in rule.stages]


def _damage(incumbent: FittedRule, study: Study) -> Iterator[str]:
    for index, rule in enumerate(incumbent.stages):
        record, tally = rule.record, study.tally
        if index:
            rows = among_facing(study.sample, study.info.course[index].treatment)
            tally = FeatureTally.of(record.schema.features, rows.frame)
        used, names = _features_that_matter(rule.summary), record.schema.names
        for each in find_faults(tally.sample.columns(rule.columns, record.earlier_treatments)):
            if names[each.column] in used and each.rows.mean() > MOST_SPOILT:
                yield f"'{names[each.column]}' {each.words}"


def _features_that_matter(summary: Summary) -> list[str]:
    named = [driver.feature for driver in leading_drivers(summary.drivers or [], 1 / 20)]
    # If even the last of a full list matters, so may those that it had no room for.
    return summary.rule.features if summary.drivers is None or len(named) == MOST_DRIVERS else named


def _contradiction(match: Match) -> str | None:
    if not (found := match.contradiction()):
        return None
    noun = match.challenger.treatment.noun
    change = {
        "arm": f"changed {noun}",
        "sign": "have the opposite outcome",
        "outcome": "have another outcome",
        "features": f"now have features for which it gives another {noun}",
    }
    patients = f"{found.changed:,} of {found.patients:,} patients that the current version saw"
    return f"{patients} {change[found.what]}"


def _lost_patients(incumbent: Incumbent, challenger: Challenger) -> str | None:
    rule, histograms = incumbent.rule, incumbent.out_of_fold.histograms
    matter = _features_that_matter(rule.summary)
    if not (lost := find_lost_patients(rule, histograms, challenger.study.sample, matter)):
        return None
    amount = "many" if lost.share is None else f"about {lost.share:.0%}"
    by = f"'{lost.column}'" if lost.column else "the arm that it gives them"
    return (
        f"the cohort no longer covers the current version's: {amount} of those patients have "
        f"hardly any like them now, going by {by}"
    )


def _decide(old: Summary, new: Summary, comparison: Comparison) -> tuple[bool, str]:
    if comparison.difference is None or comparison.margin is None:
        return False, f"only {comparison.rows} rows can compare it with the current version"
    if comparison.difference.low > 0:
        return True, "it is better than the current version"
    if comparison.difference.low < -comparison.margin:
        return False, "it may be worse than the current version by more than the margin"
    # On spoilt data every rule looks alike, so being no worse there is not enough.
    if (old.verdict, new.verdict) == ("personalize", "single-arm"):
        why = "it shows no gain from personalizing, as the current version did, and is not better"
        return False, why
    return True, "it is not worse than the current version by more than the margin"
