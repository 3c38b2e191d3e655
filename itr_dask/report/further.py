"""The sentences and tables for further outcomes, and for what a restriction costs."""

from itr_dask.report.scale import Scale, points
from itr_dask.report.wording import costs, listed, where_allowed
from itr_dask.results import Summary


def scale_of(summary: Summary, name: str) -> Scale:
    return Scale(summary.data.scope.further[name] == "chance")


def _named(summary: Summary, arm: str) -> str:
    return arm + where_allowed(summary.data, arm)


def outcomes(summary: Summary) -> list[list[str]]:
    """With headings. A row for each further outcome: under the rule, and under each arm."""
    rows = [
        [
            "Further outcome",
            "The rule",
            *(f"Arm {_named(summary, arm)}" for arm in summary.data.arms),
        ]
    ]
    for name, found in summary.also.items():
        values = map(scale_of(summary, name).outcome, [found.value, *found.arm_values.values()])
        rows.append(
            [name + " (negative control)" * (name in summary.data.scope.negative_control), *values]
        )
    return rows


def effects(summary: Summary) -> list[list[str]]:
    reference, *others = summary.data.arms
    rows = [
        [
            "Effect on",
            *(
                f"Arm {_named(summary, arm)} less arm {_named(summary, reference)}"
                for arm in others
            ),
        ]
    ]
    return rows + [
        [name, *map(scale_of(summary, name).change, found.effects.values())]
        for name, found in summary.also.items()
    ]


def limits(summary: Summary) -> list[str]:
    lines = []
    for name, harm in summary.harms.items():
        scale, amount = scale_of(summary, name), summary.data.scope.limit[name]
        line = (
            f"The rule raises {name} by {scale.change(harm.excess)}, against a limit of "
            f"{points(amount) if scale.is_chance else f'{amount:g}'}."
        )
        if harm.arms_over:
            arms = listed(harm.arms_over, "or")
            line += f" Giving everyone arm {arms} would not keep safely within it."
        lines.append(line)
    return lines


def restriction(summary: Summary) -> str | None:
    if not (cost := summary.estimates and summary.estimates.restriction_cost):
        return None
    amount = Scale.of(summary.data).change(cost) + costs(summary.data, "net of")
    return f"A rule that could use the confounders too would gain {amount} over this one."
