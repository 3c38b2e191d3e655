"""The sentences and figures that the terminal and the report share."""

from collections.abc import Sequence

from itr_dask.intake.propensity import Propensity
from itr_dask.report.scale import Scale
from itr_dask.results import Summary
from itr_dask.results.estimates import Subgroups
from itr_dask.results.explanations import Branch, Leaf
from itr_dask.results.summary import DataDescription, OutcomeDescription


def percent(share: float) -> str:
    """Never rounds a few patients to none, or nearly all to all."""
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 - 1e-12 else f"{share:.1%}"


def listed(names: Sequence[str], word: str) -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if names[1:] else names[0]


def capitalised(words: str) -> str:
    return words[0].upper() + words[1:]


def ratio(shares: Sequence[float]) -> str:
    return " to ".join(
        f"{100 * share:.2g}" if share < 0.99 else f"{100 * share:.1f}" for share in shares
    )


def may_be_confounded(data: DataDescription) -> bool:
    """Chances that were supplied may have been estimated, from the same columns."""
    return not Propensity.parse(data.propensity).constant


def bans(data: DataDescription) -> list[str]:
    return [
        f"Arm {_at_decision(data, arm)} is forbidden if {condition}, or if a value that is needed "
        "to tell is missing."
        for arm, condition in data.scope.forbid.items()
    ]


def _at_decision(data: DataDescription, arm: str) -> str:
    """A regime names an arm as COL:ARM."""
    treatment, _, own = arm.partition(":")
    return f"{own} of '{treatment}'" if own and data.scope.then and arm not in data.arms else arm


def where_allowed(data: DataDescription, arm: str) -> str:
    return " where it is allowed" if arm in data.scope.forbid else ""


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
    if outcome.exposure:
        return f"rate of {outcome.column} for one unit of {outcome.exposure} {direction}"
    if outcome.positive is None:
        return f"mean {outcome.column} {direction}"
    return f"chance of {outcome.column} = {outcome.positive} {direction}"


def differing(found: Subgroups, columns: int) -> str:
    """Its p-value is adjusted for so many columns."""
    if found.p_value is None:
        return "too few groups are large enough to compare"
    test = p_value(found.p_value)
    if columns > 1:
        alone = f"; alone, {p_value(own)}" if (own := found.unadjusted_p_value) is not None else ""
        test += f", adjusted for {columns} columns{alone}"
    return f"the effects {'' if found.p_value < 0.05 else 'were not shown to '}differ ({test})"


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else "p > 0.99" if p > 0.99 else f"p = {p:.2g}"


def confounding(summary: Summary) -> str | None:
    sensitivity = summary.diagnostics.sensitivity
    if not sensitivity or summary.verdict != "personalize" or not may_be_confounded(summary.data):
        return None
    return (
        "An unmeasured confounder could overturn this verdict if it explained "
        f"{percent(sensitivity.to_erase_verdict)} of what is left in both treatment and outcome."
    )


def offer(summary: Summary) -> str | None:
    if not ((found := summary.estimates) and found.offer_effects and found.compliance):
        return None
    ((label, effect),) = found.offer_effects.items()
    return (
        f"Compliers are {Scale(is_chance=True).outcome(found.compliance)} of the patients. Over "
        f"all patients, {summary.data.scope.instrument} = {label} itself changes the outcome by "
        f"{Scale.of(summary.data).change(effect)}."
    )


def budget(summary: Summary) -> str | None:
    if not summary.budget:
        return None
    gain = Scale.of(summary.data).change(summary.budget.gain_over_random)
    return (
        f"Within the budget of {summary.budget.share:.1%}, the rule gains {gain} over spending it "
        "at random."
    )


def blend(summary: Summary) -> str:
    """To follow the name of the method."""
    if summary.rule.members is None:
        return ""
    ranked = sorted(summary.rule.members.items(), key=lambda member: -member[1])
    members = ", ".join(f"{name} {weight:.2f}" for name, weight in ranked)
    return f", a blend of {members}" if members else ", where no member earned any weight"


def instead(leaf: Leaf) -> str:
    return f", or {listed(leaf.instead, 'or')} where that is forbidden" if leaf.instead else ""


def tree_lines(node: Branch | Leaf, indent: str = "") -> list[str]:
    """The readable tree as if and else."""
    if isinstance(node, Leaf):
        return [f"{indent}give arm {node.arm}{instead(node)} ({node.share:.0%} of rows)"]
    lines = []
    for heading, branch in ((f"if {node.condition}:", node.yes), ("else:", node.no)):
        if isinstance(branch, Leaf):
            lines.append(f"{indent}{heading} {tree_lines(branch)[0]}")
        else:
            lines += [indent + heading, *tree_lines(branch, indent + "    ")]
    return lines
