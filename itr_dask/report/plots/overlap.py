"""Whether the arms can be compared: the overlap of their patients, and their balance."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from itr_dask.diagnostics.balance import NOTABLE
from itr_dask.policy import Feature
from itr_dask.report import answer, wording
from itr_dask.report.plots.canvas import Plot, add_key, encode, labelled_rows, new_figure
from itr_dask.report.style import BLUE, GREY, ORANGE
from itr_dask.results import SMALLEST_GROUP, Summary

MOST_FEATURES = 12


def plot_overlap(summary: Summary) -> list[Plot]:
    propensity, arms = answer.assignment(summary), summary.data.arms
    if propensity.constant:
        return []
    overlap = summary.diagnostics.overlap.arms
    # With two arms, one plot mirrors the other. There are no histograms where only the propensity
    # of the arm received is known.
    shown = {arm: overlap[arm].histogram for arm in arms[len(arms) == 2 :]}
    return [_propensities(arm, histograms) for arm, histograms in shown.items() if histograms]


def _propensities(arm: str, histograms: list[list[int]]) -> Plot:
    shares = np.array(histograms) / np.sum(histograms, axis=1, keepdims=True)
    edges = np.linspace(0, 1, shares.shape[1] + 1)
    labels = ["Received it", "Did not"]
    figure, lines = new_figure(2.2), []
    axes = figure.subplots()
    for side, colour, dashes in zip(shares, (BLUE, ORANGE), ("-", "--"), strict=False):
        axes.stairs(side, edges, fill=True, color=colour, alpha=0.18)
        lines += axes.step(edges, [*side, 0], where="post", color=colour, linestyle=dashes)
    axes.set(xlim=(0, 1), xlabel="Chance of receiving the arm", ylabel="Share of patients")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    add_key(figure, lines, labels)
    table = [
        [f"{low:.0%} to {high:.0%}", *map(wording.percent, column)]
        for (low, high), column in zip(pairwise(edges), shares.T, strict=True)
        if column.any()
    ]
    return Plot(
        f"Overlap: the chance of arm {arm}",
        encode(figure),
        f"Histograms of the chance of arm {arm}. A table follows.",
        [["Chance", *labels], *table],
        "Where the chance is near 0% or 100%, the data can hardly compare the arms.",
    )


def plot_balance(summary: Summary, features: Sequence[Feature]) -> list[Plot]:
    few = {
        f"{each.name} = {level}"
        for each in features
        for level, share in zip(each.levels, each.level_shares, strict=True)
        if round(share * summary.data.rows) < SMALLEST_GROUP
    }
    balance = [each for each in summary.diagnostics.balance if each.feature not in few]
    worst = sorted(balance, key=lambda each: -each.after)[:MOST_FEATURES]
    if not worst:
        return []
    figure, axes = labelled_rows([each.feature for each in worst], "Standard deviations")
    axes.axvline(NOTABLE, color=GREY, linewidth=1, linestyle="--")
    rows, labels = range(len(worst)), ["Before weighting", "After"]
    before, after = [each.before for each in worst], [each.after for each in worst]
    lines = axes.plot(before, rows, "s", color=ORANGE, fillstyle="none", markersize=7)
    lines += axes.plot(after, rows, "o", color=BLUE)
    axes.update_datalim([(0, 0)])
    add_key(figure, lines, labels)
    table = [[each.feature, f"{each.before:.2f}", f"{each.after:.2f}"] for each in worst]
    shown = f" These are the worst {len(worst)} of {len(balance):,}." * (len(worst) < len(balance))
    plot = Plot(
        "Balance: the widest gap between two arms",
        encode(figure),
        f"After weighting, the arms differ most in {table[0][0]}: {after[0]:.2f} deviations.",
        [["Feature", *labels], *table],
        f"After weighting, differences should lie below the dashed line at {NOTABLE}, though in "
        f"small arms chance alone can exceed it.{shown}",
    )
    return [plot]
