"""What a result does and does not support, in sentences."""

from itr_dask.intake.propensity import Propensity
from itr_dask.report import wording
from itr_dask.report.cohort import flow
from itr_dask.report.kinds import words_for
from itr_dask.report.scale import Scale
from itr_dask.report.wording import costs
from itr_dask.results import Interval, Summary
from itr_dask.results.explanations import NOTABLE_SHARE, leading_drivers


def assignment(summary: Summary) -> Propensity:
    return Propensity.parse(summary.data.propensity)


def units(summary: Summary) -> str:
    outcome = summary.data.outcome
    change, column = "a fall" if outcome.minimize else "a rise", outcome.column
    if outcome.measure == "risk":
        measure = f"the risk of the event by {column} = {outcome.horizon:g}"
    elif outcome.competing:
        measure = (
            f"the mean time up to {outcome.horizon:g} that is not lost to the event; time after a "
            "competing event does not count as lost"
        )
    elif outcome.horizon:
        measure = f"mean event-free time up to {outcome.horizon:g}, in the units of '{column}'"
    elif outcome.exposure:
        measure = f"the rate of {column} for one unit of '{outcome.exposure}'"
    elif outcome.positive is None:
        measure = f"mean {column}, in its own units"
    else:
        measure = f"the chance of {column} = {outcome.positive}"
    return f"A positive gain is {change} in {measure}{costs(summary.data, 'net of')}."


def values(summary: Summary) -> dict[str, Interval]:
    """The outcome if everyone got each of these."""
    if not (estimates := summary.estimates):
        return {}
    return {"the rule": estimates.value} | words_for(summary).single_values(summary.data, estimates)


def assigning(summary: Summary) -> str:
    """To follow "the rule would"."""
    return " ".join(words_for(summary).allocation(summary.shares)) + " at first" * bool(
        summary.stages
    )


def what_it_does(summary: Summary) -> str:
    verb, rest = words_for(summary).allocation(summary.shares)
    return f"The rule {verb}s {rest}."


def drivers(summary: Summary) -> str | None:
    names = [each.feature for each in leading_drivers(summary.drivers or [], NOTABLE_SHARE)[:4]]
    subject = words_for(summary).subject
    return f"{subject} depends most on {', '.join(names)}." if names else None


def tree_against_rule(summary: Summary, adds: Interval) -> str:
    if adds.low > 0:
        finding = "The tree does less well"
    elif adds.high < 0:
        finding = "The tree does better"
    else:
        finding = "The data cannot tell which does better"
    amount = Scale.of(summary.data).change(adds)
    return f"{finding}: the full rule adds {amount}{costs(summary.data, 'net of')}."


def cautions(summary: Summary) -> list[str]:
    """What holds even where there is no warning."""
    propensity = assignment(summary)
    if propensity.kind == "estimate":
        design = (
            "The data was not declared randomized. The results hold only if they are adjusted for "
            "everything that swayed both the treatment and the outcome."
        )
    elif propensity.constant:
        design = "The data was declared randomized. The results hold only if it was."
    else:
        design = (
            "The chances of treatment were supplied. The results hold only if they are right: "
            "unless they were set by randomization, a confounder may be missing from them."
        )
    if instrument := summary.data.scope.instrument:
        design = (
            f"The results hold only if '{instrument}' was as good as random, changed the outcome "
            "only through the arm taken, and turned nobody the opposite way. They say nothing of "
            "patients who would take the same arm either way, and nobody can tell who those are."
        )
    lines = [" ".join(filter(None, [design, wording.confounding(summary)]))]
    if summary.data.outcome.horizon:
        lines.append(
            "Patients who left follow-up early are taken to be like similar patients who stayed. "
            f"Nothing after time {summary.data.outcome.horizon:g} counts."
        )
    if left_out := (found := flow(summary)).left_out:
        lines.append(
            f"Left out: {sum(left_out.values()):,} of {found.read:,} rows ({', '.join(left_out)})."
        )
    lines.append(
        "These are averages for one outcome in one cohort. They promise nothing for one patient, "
        "and may not hold elsewhere."
    )
    return lines
