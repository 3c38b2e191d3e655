"""What a result does and does not support, in sentences."""

from itr_dask.cohort.propensity import Propensity
from itr_dask.evaluation import Estimates, Interval
from itr_dask.explanation.policy_tree import Leaf
from itr_dask.model.summary import DataDescription, Summary
from itr_dask.report import wording
from itr_dask.report.wording import costs


def assignment(summary: Summary) -> Propensity:
    return Propensity.parse(summary.data.propensity)


def advice(summary: Summary) -> str | None:
    if grave := summary.grave:
        return (
            "The estimates may be wrong by more than their intervals say. Mend the cause or, if "
            f"you have checked it, run again with --accept {','.join(each.code for each in grave)}."
        )
    if summary.verdict is None:
        return "Do not choose treatment by this rule until it has been tested with itr evaluate."
    if summary.verdict == "single-arm":
        return "This data does not support personalizing treatment by this rule, or by its tree."
    matters = any(each.severity != "note" for each in summary.warnings)
    return "Read the warnings before relying on this." if matters else None


def despite_gain(estimates: Estimates | None) -> str | None:
    """Why the verdict is single-arm although the interval of the gain lies above zero."""
    if not estimates or estimates.verdict != "single-arm" or estimates.gain.low <= 0:
        return None
    if unbeaten := [arm for arm, gain in estimates.gain_over.items() if gain.low <= 0]:
        return f"The rule must beat every arm, and was not shown to beat arm {unbeaten[0]}."
    return "That interval lies above zero, but cannot be trusted: see the warnings."


def units(summary: Summary) -> str:
    outcome = summary.data.outcome
    change, column = "a fall" if outcome.minimize else "a rise", outcome.column
    if outcome.competing:
        measure = (
            f"the mean time up to {outcome.horizon:g} that is not lost to the event; time after a "
            "competing event does not count as lost"
        )
    elif outcome.horizon:
        measure = f"mean event-free time up to {outcome.horizon:g}, in the units of '{column}'"
    elif outcome.positive is None:
        measure = f"mean {column}, in its own units"
    else:
        measure = f"the chance of {column} = {outcome.positive} (0.01 is one percentage point)"
    return f"A positive gain is {change} in {measure}{costs(summary.data, 'net of')}."


def about_best_arm(data: DataDescription, estimates: Estimates) -> str:
    """The arm with the best estimate need not be the best arm. Only its difference from the
    reference has an interval."""
    best, reference = estimates.best_arm, data.reference
    if best == reference:
        leads = {arm: _lead(data, arm, effect, -1) for arm, effect in estimates.effects.items()}
    else:
        leads = {reference: _lead(data, best, estimates.effects[best], 1)}
    rival = min(leads, key=lambda arm: leads[arm].low)
    sentence = (
        f"Arm {best} has the best estimate of any single arm. It gains "
        f"{wording.interval(leads[rival])} over arm {rival}{costs(data, 'net of')}"
    )
    if leads[rival].low <= 0:
        return f"{sentence}, so it was not shown to be the better of the two."
    if len(leads) < len(estimates.effects):
        return f"{sentence}. It was not tested against the other arms, which may be as good."
    return f"{sentence}."


def _lead(data: DataDescription, arm: str, effect: Interval, sign: int) -> Interval:
    """Of the arm over the reference, net of costs; with a sign of -1, the other way round."""
    better, cost = -1 if data.outcome.minimize else 1, data.costs[arm] - data.costs[data.reference]
    ends = (effect.low, effect.estimate, effect.high)
    low, estimate, high = sorted(sign * (better * end - cost) for end in ends)
    return Interval(estimate, effect.se, low, high)


def tree_is_supported(summary: Summary) -> bool:
    simple = summary.simple_rule
    if summary.verdict != "personalize" or not simple or isinstance(simple.tree, Leaf):
        return False
    return bool(simple.gain.low > 0)


def tree_against_rule(summary: Summary, adds: Interval) -> str:
    if adds.low > 0:
        finding = "The tree does less well"
    elif adds.high < 0:
        finding = "The tree does better"
    else:
        finding = "The data cannot tell which does better"
    return f"{finding}: the full rule adds {wording.interval(adds)}{costs(summary.data, 'net of')}."


def cautions(summary: Summary) -> list[str]:
    """What holds even where there is no warning."""
    propensity = assignment(summary)
    if propensity.kind == "estimate":
        design = (
            "The data was not declared randomized. The results hold only if the features include "
            "everything that swayed both the treatment and the outcome."
        )
    elif propensity.constant:
        design = "The data was declared randomized. The results hold only if it was."
    else:
        design = "The chances of treatment were supplied. The results hold only if they are right."
    lines = [" ".join(filter(None, [design, wording.confounding(summary)]))]
    if summary.data.outcome.horizon:
        lines.append(
            "Patients who left follow-up early are taken to be like similar patients who stayed. "
            f"Nothing after time {summary.data.outcome.horizon:g} counts."
        )
    if dropped := sum(summary.data.rows_dropped.values()):
        total = dropped + summary.data.rows
        reasons = ", ".join(summary.data.rows_dropped)
        lines.append(f"Left out: {dropped:,} of {total:,} rows ({reasons}).")
    lines.append(
        "These are averages for one outcome in one cohort. They promise nothing for one patient, "
        "and may not hold elsewhere."
    )
    return lines
