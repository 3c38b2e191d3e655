"""The rule against each single arm."""

from collections.abc import Iterable

from itr_dask.report import decision, wording
from itr_dask.report.plots.canvas import Plot, draw_interval, encode, labelled_rows
from itr_dask.report.regimes import leading_sequences
from itr_dask.report.scale import Scale
from itr_dask.report.style import INK
from itr_dask.results import Estimates, Summary

MOST_SEQUENCES = 12


def plot_values(summary: Summary) -> list[Plot]:
    estimates = summary.estimates
    if not estimates:
        return []
    return [_outcomes(summary, estimates), _gains(summary, estimates)]


def _outcomes(summary: Summary, estimates: Estimates) -> Plot:
    rules = {"The rule": estimates.value}
    if summary.simple_rule:
        rules["The trees" if summary.stages else "The tree"] = summary.simple_rule.value
    values = rules | {
        name: estimates.arm_values[each]
        for each, name in _named(summary, estimates, estimates.arm_values, "Arm").items()
    }
    better = "← Lower is better" if summary.data.outcome.minimize else "Higher is better →"
    scale = Scale.of(summary.data)
    figure, axes = labelled_rows(list(values), better)
    if scale.is_chance:
        axes.xaxis.set_major_formatter("{x:g}%")
    for row, (name, value) in enumerate(values.items()):
        draw_interval(axes, row, scale.scaled(value), name in rules)
    measure = wording.outcome_name(summary.data.outcome) + wording.costs(summary.data, "before")
    table = [[name, scale.outcome(value)] for name, value in values.items()]
    return Plot(
        f"If everyone got the rule, or one {summary.noun}: {measure}",
        encode(figure),
        _in_words(table),
        [["If everyone got", "Outcome (95% interval)"], *table],
    )


def _gains(summary: Summary, estimates: Estimates) -> Plot:
    rivals = _named(summary, estimates, estimates.gain_over, "arm")
    gains = {f"Over {name}": estimates.gain_over[each] for each, name in rivals.items()}
    gains |= {f"Over {name}": gain for name, gain in decision.against_rivals(summary).items()}
    scale = Scale.of(summary.data)
    figure, axes = labelled_rows(list(gains), scale.titled("Gain"))
    axes.axvline(0, color=INK, linewidth=1, linestyle="--")
    for row, gain in enumerate(gains.values()):
        draw_interval(axes, row, scale.scaled(gain), row < len(rivals))
    table = [[name, scale.change(gain)] for name, gain in gains.items()]
    return Plot(
        f"What the rule gains{wording.costs(summary.data, 'net of')}",
        encode(figure),
        _in_words(table),
        [["Comparison", "Gain (95% interval)"], *table],
        "Right of the dashed line favours the rule. To personalize, the interval for every "
        f"{summary.noun} must lie wholly on that side.",
        shows_table=True,
    )


def _named(
    summary: Summary, estimates: Estimates, arms: Iterable[str], word: str
) -> dict[str, str]:
    """Of a regime's many sequences, only the best."""
    if summary.stages:
        return {label: label for label in leading_sequences(estimates, MOST_SEQUENCES)}
    return {arm: f"{word} {arm}" for arm in arms}


def _in_words(table: list[list[str]]) -> str:
    return "; ".join(map(": ".join, table))
