"""Whether the score ranks patients by their benefit, for each arm against the reference."""

from dataclasses import astuple

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from itr_dask.report import wording
from itr_dask.report.plots.canvas import Plot, encode, new_figure
from itr_dask.report.scale import Scale
from itr_dask.report.style import BLUE, GREY
from itr_dask.results import Summary, rounding
from itr_dask.results.diagnostics import ScoreGroup, Targeting


def plot_targeting(summary: Summary) -> list[Plot]:
    plots, scale = [], Scale.of(summary.data)
    for arm, targeting in (summary.diagnostics.targeting or {}).items():
        # Where all have one score, there is no ranking to draw.
        if len(targeting.curve) > 1:
            pair = f"arm {arm} against arm {summary.data.reference}"
            plots.append(_curve(scale, pair, targeting))
            plots.append(_groups(scale, pair, targeting.groups, summary.rule.score_kind))
    return plots


def _curve(scale: Scale, pair: str, targeting: Targeting) -> Plot:
    curve, rate = targeting.curve, targeting.rate
    shares = [point.share for point in curve]
    centre, _, low, high = np.array(
        [astuple(scale.scaled(point.extra_benefit)) for point in curve]
    ).T
    figure = new_figure()
    axes = figure.subplots()
    axes.axhline(0, color=GREY, linewidth=1, linestyle="--")
    axes.fill_between(shares, low, high, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(shares, centre, color=BLUE)
    axes.set(
        xlim=(0, 1), xlabel="Patients, highest scores first", ylabel=scale.titled("Extra benefit")
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    if rate.low > 0:
        finding = "Patients with higher scores did benefit more"
    elif rate.high < 0:
        finding = "Patients with higher scores benefited less, not more"
    else:
        finding = "The score was not shown to rank patients by benefit"
    table = [[wording.percent(p.share), scale.bare(p.extra_benefit)] for p in curve]
    return Plot(
        f"Targeting curve: {pair}",
        encode(figure),
        f"The benefit above average by the share of patients taken. {finding}.",
        [["Highest-scored", scale.titled("Benefit above average")], *table],
        f"{finding}: the area under the curve is {scale.change(rate)}.",
    )


def _groups(scale: Scale, pair: str, groups: list[ScoreGroup], score_kind: str) -> Plot:
    """A score that is no benefit only puts the groups in order."""
    groups, is_rank = groups[::-1], score_kind != "benefit"
    observed = [scale.scaled(group.observed) for group in groups]
    at = [
        rank if is_rank else scale.factor * group.score
        for rank, group in enumerate(groups, start=1)
    ]
    figure = new_figure()
    axes = figure.subplots()
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.vlines(at, [o.low for o in observed], [o.high for o in observed], BLUE)
    axes.plot(at, [o.estimate for o in observed], "o", color=BLUE)
    axes.set_ylabel(scale.titled("Observed benefit"))
    if is_rank:
        title, heading = "Observed benefit by score group", "Score group"
        kind = "a margin" if score_kind == "margin" else "a benefit less a price for harm"
        note = f"The score is {kind}: it orders patients, but predicts no amount of benefit."
        axes.set(xticks=at, xlabel="Score group, lowest to highest")
    else:
        title, heading = "Observed against predicted benefit", scale.titled("Predicted benefit")
        note = "If the predictions are right, the points lie near the dashed line."
        ends = np.array([min(at), max(at)]) + np.array([-0.1, 0.1]) * np.ptp(at)
        axes.plot(ends, ends, color=GREY, linewidth=1, linestyle="--")
        axes.set_xlabel(heading)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    table = [
        [
            str(x) if is_rank else rounding.figure(x, scale.factor * group.observed.se),
            wording.percent(group.share),
            scale.bare(group.observed),
        ]
        for x, group in zip(at, groups, strict=True)
    ]
    return Plot(
        f"{title}: {pair}",
        encode(figure),
        f"Observed benefit, from the lowest scores up: {'; '.join(row[-1] for row in table)}.",
        [[heading, "Patients", scale.titled("Observed benefit")], *table],
        note,
    )
