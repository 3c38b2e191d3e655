"""The sentences and figures that the terminal and the report share."""

from collections.abc import Mapping

from itr_dask.evaluation.rounding import figure, interval
from itr_dask.explanation.drivers import leading_drivers
from itr_dask.explanation.policy_tree import Branch, Leaf
from itr_dask.model.summary import DataDescription, OutcomeDescription, Summary


def percent(share: float) -> str:
    """Never rounds a few patients to none, or nearly all to all."""
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 - 1e-12 else f"{share:.1%}"


def costs(data: DataDescription, relation: str) -> str:
    return f", {relation} costs" if any(data.costs.values()) else ""


def outcome_name(outcome: OutcomeDescription) -> str:
    direction = f"({'lower' if outcome.minimize else 'higher'} is better)"
    if outcome.competing:
        return f"mean {outcome.column} up to {outcome.horizon:g} not lost to the event {direction}"
    if outcome.horizon:
        return f"mean {outcome.column} up to {outcome.horizon:g} {direction}"
    if outcome.positive is None:
        return f"mean {outcome.column} {direction}"
    return f"chance of {outcome.column} = {outcome.positive} {direction}"


def verdict(summary: Summary) -> list[str]:
    """A headline, then what lies behind it."""
    if grave := summary.grave:
        codes = ", ".join(each.code for each in grave)
        return [f"Do not trust this run ({codes}).", *(each.message for each in grave)]
    if (estimates := summary.estimates) is None:
        return ["Not validated: nothing is known about how well this rule does."]
    best, gain = estimates.best_arm, estimates.gain
    net = costs(summary.data, "net of")
    if summary.verdict == "personalize":
        return [
            "Personalize: the rule beats every single arm.",
            f"It gains {interval(gain)} over giving everyone arm {best}{net}.",
        ]
    headline = f"No gain over the best single arm, {best}, was shown{net}."
    if not gain.se:
        return [
            headline,
            f"The rule gave every tested row arm {best}. More data might find a better rule.",
        ]
    if gain.high <= 0:
        return [
            headline,
            f"The rules tested did worse than that arm, with a gain of {interval(gain)}.",
        ]
    if gain.low > 0:
        return [headline, f"The rule's gain over that arm is estimated at {interval(gain)}."]
    hidden = figure(gain.high, gain.se)
    return [
        headline,
        f"This rule's gain is {interval(gain)}: the data could still hide one of up to {hidden}.",
        "With more data, another rule might gain more.",
    ]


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
    return (
        f"Within the budget of {summary.budget.share:.1%}, the rule gains "
        f"{interval(summary.budget.gain_over_random)} over spending it at random."
    )


def shares(by_arm: Mapping[str, float]) -> str:
    return ", ".join(f"{percent(share)} to arm {arm}" for arm, share in by_arm.items())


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


def drivers(summary: Summary, most: int = 4) -> str | None:
    """Names only the features with at least a tenth of the leader's importance."""
    names = [each.feature for each in leading_drivers(summary.drivers or [], 0.1)][:most]
    return f"Its score depends most on {', '.join(names)}." if names else None
