"""The sentences and figures that the terminal and the report share."""

from collections.abc import Mapping

from itr_dask.evaluation import Subgroups
from itr_dask.explanation.drivers import NOTABLE_SHARE, leading_drivers
from itr_dask.explanation.policy_tree import Branch, Leaf
from itr_dask.model.summary import DataDescription, OutcomeDescription, Summary
from itr_dask.report import dosing
from itr_dask.report.scale import Scale


def percent(share: float) -> str:
    """Never rounds a few patients to none, or nearly all to all."""
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 - 1e-12 else f"{share:.1%}"


def costs(data: DataDescription, relation: str) -> str:
    return f", {relation} costs" if any(data.costs.values()) else ""


def outcome_name(outcome: OutcomeDescription) -> str:
    direction = f"({'lower' if outcome.minimize else 'higher'} is better)"
    if outcome.measure == "risk":
        return f"risk of the event by {outcome.column} = {outcome.horizon:g} {direction}"
    if outcome.competing:
        return f"mean {outcome.column} up to {outcome.horizon:g} not lost to the event {direction}"
    if outcome.horizon:
        return f"mean {outcome.column} up to {outcome.horizon:g} {direction}"
    if outcome.positive is None:
        return f"mean {outcome.column} {direction}"
    return f"chance of {outcome.column} = {outcome.positive} {direction}"


def differing(found: Subgroups) -> str:
    if found.p_value is None:
        return "too few groups are large enough to compare"
    p_value = "p < 0.001" if found.p_value < 0.001 else f"p = {found.p_value:.2g}"
    return f"the effects {'' if found.p_value < 0.05 else 'were not shown to '}differ ({p_value})"


def confounding(summary: Summary) -> str | None:
    sensitivity = summary.diagnostics.sensitivity
    if not sensitivity or summary.verdict != "personalize" or summary.data.propensity != "estimate":
        return None
    return (
        "An unmeasured confounder could overturn this verdict if it explained "
        f"{percent(sensitivity.to_erase_verdict)} of what is left in both treatment and outcome."
    )


def budget(summary: Summary) -> str | None:
    if not summary.budget:
        return None
    gain = Scale.of(summary.data).change(summary.budget.gain_over_random)
    return (
        f"Within the budget of {summary.budget.share:.1%}, the rule gains {gain} over spending it "
        "at random."
    )


def shares(by_arm: Mapping[str, float]) -> str:
    return ", ".join(f"{percent(share)} to arm {arm}" for arm, share in by_arm.items())


def treatment(summary: Summary) -> str:
    return "dose" if summary.doses else "arm"


def assigning(summary: Summary) -> str:
    """To follow "the rule would"."""
    if summary.doses:
        return f"give {dosing.spread(summary.shares)}"
    return f"send {shares(summary.shares)}"


def what_it_does(summary: Summary) -> str:
    verb, rest = assigning(summary).split(" ", 1)
    return f"The rule {verb}s {rest}."


def blend(summary: Summary) -> str:
    """To follow the name of the method."""
    if summary.rule.members is None:
        return ""
    ranked = sorted(summary.rule.members.items(), key=lambda member: -member[1])
    members = ", ".join(f"{name} {weight:.2f}" for name, weight in ranked)
    return f", a blend of {members}" if members else ", where no member earned any weight"


def tree_lines(node: Branch | Leaf, indent: str = "") -> list[str]:
    """The readable tree as if and else."""
    if isinstance(node, Leaf):
        return [f"{indent}give arm {node.arm} ({node.share:.0%} of rows)"]
    lines = []
    for heading, branch in ((f"if {node.condition}:", node.yes), ("else:", node.no)):
        if isinstance(branch, Leaf):
            lines.append(f"{indent}{heading} {tree_lines(branch)[0]}")
        else:
            lines += [indent + heading, *tree_lines(branch, indent + "    ")]
    return lines


def drivers(summary: Summary) -> str | None:
    names = [each.feature for each in leading_drivers(summary.drivers or [], NOTABLE_SHARE)[:4]]
    output = "The dose" if summary.doses else "Its score"
    return f"{output} depends most on {', '.join(names)}." if names else None
