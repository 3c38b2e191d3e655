"""A forest plot of subgroups, as a table with a line in each row."""

from collections.abc import Mapping
from dataclasses import dataclass

from matplotlib.ticker import MaxNLocator

from itr_dask.report import wording
from itr_dask.report.scale import Scale
from itr_dask.results import Summary
from itr_dask.results.estimates import Subgroup, Subgroups
from itr_dask.results.rounding import figure

# Of one column. The largest are shown.
MOST_GROUPS = 25
# The plot's margin on each side, in per cent of its width.
MARGIN = 4


@dataclass(frozen=True)
class Line:
    name: str
    # The low end, the estimate and the high end, in per cent of the plot's width.
    places: list[float]
    cells: list[str]


@dataclass(frozen=True)
class Forest:
    """For one arm against the reference."""

    arm: str
    headings: list[str]
    overall: Line
    # For each column: its name, its test, and its groups.
    parts: list[tuple[str, str, list[Line]]]
    # In per cent of the width.
    zero: float
    # The place and the text of each mark on the axis.
    ticks: list[tuple[float, str]]
    # The arms that the left and the right side favour.
    sides: tuple[str, str]
    # Whether some patients may not get one of the two arms.
    is_banned: bool


def forests(summary: Summary, columns: Mapping[str, Subgroups]) -> list[Forest]:
    return [_forest(summary, columns, arm) for arm in summary.data.arms[1:]]


def _forest(summary: Summary, columns: Mapping[str, Subgroups], arm: str) -> Forest:
    assert summary.estimates
    found, data, scale = summary.estimates, summary.data, Scale.of(summary.data)
    reference = str(data.reference)
    precision = found.arm_values[reference].se
    everyone = Subgroup(
        "All patients",
        data.rows,
        found.effects,
        found.plain_gain,
        next(iter(columns.values())).shares,
        found.arm_values[reference].estimate,
    )
    shown = {name: _largest(each.groups) for name, each in columns.items()}
    effects = [
        g.effects[arm] for own in ([everyone], *shown.values()) for g in own if arm in g.effects
    ]
    low, high = min(0, *(each.low for each in effects)), max(0, *(each.high for each in effects))

    def place(value: float) -> float:
        return round(MARGIN + (100 - 2 * MARGIN) * (value - low) / (high - low or 1), 2)

    def line(group: Subgroup) -> Line:
        effect = group.effects.get(arm)
        ends = [effect.low, effect.estimate, effect.high] if effect else []
        return Line(group.level, list(map(place, ends)), _cells(scale, group, arm, precision))

    parts = []
    for name, own in columns.items():
        test = wording.capitalised(wording.differing(own, len(columns)))
        if len(own.groups) > MOST_GROUPS:
            test += f". These are the {MOST_GROUPS} largest of {len(own.groups)} groups"
        parts.append((name, f"{test}.", list(map(line, shown[name]))))
    headings = [
        scale.titled("Effect"),
        "Rows",
        f"Outcome on arm {reference}",
        f"The rule gives arm {arm} to",
        scale.titled(f"It gains over arm {found.best_action}"),
    ]
    sides = (arm, reference) if data.outcome.minimize else (reference, arm)
    marks = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(scale.factor * low, scale.factor * high)
    ticks = [(place(each / scale.factor), f"{each + 0:,.6g}") for each in marks]
    ticks = [(at, text) for at, text in ticks if MARGIN <= at <= 100 - MARGIN]
    is_banned = arm in data.scope.forbid or reference in data.scope.forbid
    return Forest(arm, headings, line(everyone), parts, place(0), ticks, sides, is_banned)


def _largest(groups: list[Subgroup]) -> list[Subgroup]:
    largest = sorted(groups, key=lambda group: -group.rows)[:MOST_GROUPS]
    return [group for group in groups if group in largest]


def _cells(scale: Scale, group: Subgroup, arm: str, precision: float) -> list[str]:
    value, effect = "-", group.effects.get(arm)
    if effect and group.reference_value is not None:
        value = figure(scale.factor * group.reference_value, scale.factor * precision)
        value += "%" * scale.is_chance
    return [
        scale.bare(effect) if effect else "not estimated",
        f"{group.rows:,}",
        value,
        wording.percent(group.shares[arm]) if group.shares else "-",
        scale.bare(group.gain) if group.gain else "-",
    ]
