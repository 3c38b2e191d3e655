"""The rule against each single arm."""

from matplotlib.axes import Axes

from itr_dask.evaluation import Estimates, Interval
from itr_dask.model.summary import Summary
from itr_dask.report import wording
from itr_dask.report.plots.canvas import Plot, encode, labelled_rows
from itr_dask.report.style import BLUE, GREY, INK


def plot_values(summary: Summary) -> list[Plot]:
    estimates = summary.estimates
    return [_outcomes(summary, estimates), _gains(summary, estimates)] if estimates else []


def _outcomes(summary: Summary, estimates: Estimates) -> Plot:
    rules = {"The rule": estimates.value}
    if summary.simple_rule:
        rules["The tree"] = summary.simple_rule.value
    values = rules | {f"Arm {arm}": value for arm, value in estimates.arm_values.items()}
    better = "← Lower is better" if summary.data.outcome.minimize else "Higher is better →"
    figure, axes = labelled_rows(list(values), better)
    for row, (name, value) in enumerate(values.items()):
        _draw(axes, row, value, name in rules)
    measure = wording.outcome_name(summary.data.outcome) + wording.costs(summary.data, "before")
    table = [[name, wording.interval(value)] for name, value in values.items()]
    return Plot(
        f"If everyone got the rule, or one arm: {measure}",
        encode(figure),
        _in_words(table),
        [["If everyone got", "Outcome (95% interval)"], *table],
    )


def _gains(summary: Summary, estimates: Estimates) -> Plot:
    gains = {f"Over arm {arm}": gain for arm, gain in estimates.gain_over.items()}
    figure, axes = labelled_rows(list(gains), "Gain")
    axes.axvline(0, color=INK, linewidth=1, linestyle="--")
    for row, gain in enumerate(gains.values()):
        _draw(axes, row, gain, True)
    table = [[name, wording.interval(gain)] for name, gain in gains.items()]
    return Plot(
        f"What the rule gains over each arm{wording.costs(summary.data, 'net of')}",
        encode(figure),
        _in_words(table),
        [["Comparison", "Gain (95% interval)"], *table],
        "Right of the dashed line favours the rule. To personalize, every interval must lie "
        "wholly on that side.",
    )


def _draw(axes: Axes, row: int, interval: Interval, is_rule: bool) -> None:
    colour, marker = (BLUE, "o") if is_rule else (GREY, "s")
    axes.plot([interval.low, interval.high], [row, row], color=colour, linewidth=2)
    axes.plot(interval.estimate, row, color=colour, marker=marker, markersize=6)


def _in_words(table: list[list[str]]) -> str:
    return "; ".join(map(": ".join, table))
