"""Forest plots of the effects within subgroups."""

from itr_dask.report import wording
from itr_dask.report.plots.canvas import Plot, draw_interval, encode, labelled_rows
from itr_dask.report.scale import Scale
from itr_dask.report.style import GREY, INK
from itr_dask.results import Summary
from itr_dask.results.estimates import Subgroups

MOST_DRAWN = 25


def plot_subgroups(summary: Summary) -> list[Plot]:
    return [
        _forest(summary, column, found, arm)
        for column, found in summary.subgroups.items()
        for arm in summary.data.arms[1:]
        if any(arm in group.effects for group in found.groups)
    ]


def _forest(summary: Summary, column: str, found: Subgroups, arm: str) -> Plot:
    assert summary.estimates
    scale, reference, overall = (
        Scale.of(summary.data),
        summary.data.reference,
        summary.estimates.effects[arm],
    )
    groups = [group for group in found.groups if arm in group.effects]
    largest = sorted(groups, key=lambda group: -group.rows)[:MOST_DRAWN]
    drawn = [group for group in groups if group in largest]
    figure, axes = labelled_rows(
        [*(group.level for group in drawn), "All patients"], scale.titled("Effect")
    )
    axes.axvline(0, color=INK, linewidth=1, linestyle="--")
    axes.axvline(scale.factor * overall.estimate, color=GREY, linewidth=0.8)
    for row, effect in enumerate([*(group.effects[arm] for group in drawn), overall]):
        draw_interval(axes, row, scale.scaled(effect), stands_out=row < len(drawn))
    table = [
        [
            group.level,
            f"{group.rows:,}",
            scale.bare(group.effects[arm]),
            scale.bare(group.gain) if group.gain else "-",
        ]
        for group in groups
    ]
    side = "Left" if summary.data.outcome.minimize else "Right"
    cut = f" The {len(drawn)} largest of {len(groups)} groups are drawn." * (
        len(drawn) < len(groups)
    )
    joint = ", in one test for all arms" * (len(summary.data.arms) > 2)
    gain = scale.titled(f"The rule's gain over arm {summary.estimates.best_action}")
    return Plot(
        f"By {column}: arm {arm} against arm {reference}",
        encode(figure),
        "; ".join(f"{row[0]}: {row[2]}" for row in table),
        [[column, "Rows", scale.titled("Effect"), gain], *table],
        f"{side} of the dashed line favours arm {arm}. "
        f"By {column}, {wording.differing(found)}{joint}.{cut}",
    )
