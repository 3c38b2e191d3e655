"""What the rule gains at each level of a harm that has a limit."""

from dataclasses import astuple

import numpy as np

from itr_dask.report import wording
from itr_dask.report.further import scale_of
from itr_dask.report.plots.canvas import Plot, add_key, encode, new_figure, wrap
from itr_dask.report.scale import Scale
from itr_dask.report.style import BLUE, GREY, INK, ORANGE
from itr_dask.results import Estimates, Summary
from itr_dask.results.estimates import Harm


def plot_harms(summary: Summary) -> list[Plot]:
    estimates = summary.estimates
    # A new cohort tests the rule at its own price alone.
    priced = [(name, harm) for name, harm in summary.harms.items() if harm.curve]
    return [_plot(summary, estimates, *each) for each in priced if estimates]


def _plot(summary: Summary, estimates: Estimates, name: str, harm: Harm) -> Plot:
    data, of_harm, of_gain = summary.data, scale_of(summary, name), Scale.of(summary.data)
    curve, reference = list(dict.fromkeys(harm.curve or [])), str(data.reference)
    harms = [of_harm.factor * point.harm.estimate for point in curve]
    gain, _, low, high = np.array([astuple(of_gain.scaled(point.gain)) for point in curve]).T
    figure = new_figure()
    axes = figure.subplots()
    axes.fill_between(harms, low, high, color=BLUE, alpha=0.18, linewidth=0)
    lines = axes.plot(harms, gain, color=BLUE)
    own = (
        of_harm.factor * harm.excess.estimate,
        of_gain.factor * estimates.gain_over[reference].estimate,
    )
    lines += axes.plot(*own, "o", color=ORANGE, markersize=8)
    lines.append(axes.axvline(of_harm.factor * data.scope.limit[name], color=INK, linestyle="--"))
    sign = -1 if data.outcome.minimize else 1
    singles = {reference: (0.0, 0.0)} | {
        arm: (
            of_harm.factor * summary.also[name].effects[arm].estimate,
            of_gain.factor * (sign * effect.estimate - data.costs[arm] + data.costs[reference]),
        )
        for arm, effect in estimates.effects.items()
    }
    lines += axes.plot(*np.transpose(list(singles.values())), "s", color=GREY)
    for arm, place in singles.items():
        axes.annotate(wrap(arm, 16), place, xytext=(5, -11), textcoords="offset points")
    axes.set(xlabel=wrap(of_harm.titled(f"Rise in {name}"), 50), ylabel=of_gain.titled("Gain"))
    add_key(figure, lines, ["Rules at other prices", "This rule", "The limit", "One arm for all"])
    table = [[of_harm.bare(point.harm), of_gain.bare(point.gain)] for point in curve]
    return Plot(
        f"Benefit against {name}, over arm {reference} for all{wording.costs(data, 'net of')}",
        encode(figure),
        f"The gain by the rise in {name}. This rule raises it by {of_harm.change(harm.excess)}.",
        [[of_harm.titled(f"Rise in {name}"), of_gain.titled("Gain")], *table],
        "The band holds a 95% interval for each gain.",
    )
