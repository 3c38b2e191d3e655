"""The dose-response curve, and the doses recommended against those received."""

from dataclasses import astuple

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from itr_dask.report import wording
from itr_dask.report.doses import by_dose
from itr_dask.report.plots.canvas import Plot, add_key, encode, new_figure
from itr_dask.report.scale import Scale
from itr_dask.report.style import BLUE, GREY, ORANGE
from itr_dask.results import SMALLEST_GROUP, Estimates, Summary
from itr_dask.results.explanations import DoseTable


def plot_curve(summary: Summary) -> list[Plot]:
    estimates = summary.estimates
    return [_curve(summary, estimates)] if estimates and estimates.dose_response else []


def _curve(summary: Summary, estimates: Estimates) -> Plot:
    values, scale = by_dose(estimates), Scale.of(summary.data)
    centre, _, low, high = np.array([astuple(scale.scaled(each)) for each in values.values()]).T
    figure, rule = new_figure(), scale.scaled(estimates.value)
    axes = figure.subplots()
    axes.fill_between(list(values), low, high, color=GREY, alpha=0.2, linewidth=0)
    axes.axhspan(rule.low, rule.high, color=BLUE, alpha=0.18, linewidth=0)
    lines = [axes.axhline(rule.estimate, color=BLUE, linestyle="--")]
    lines += axes.plot(list(values), centre, ".-", color=GREY)
    axes.set(xlabel="Dose", ylabel="Outcome")
    if scale.is_chance:
        axes.yaxis.set_major_formatter("{x:g}%")
    add_key(figure, lines, ["The rule", "One dose for all"])
    return Plot(
        f"If everyone got the rule, or one dose: {wording.outcome_name(summary.data.outcome)}",
        encode(figure),
        f"The outcome by dose. The best single dose is {estimates.best_action}. A table follows.",
        [
            ["Dose", "Outcome (95% interval)"],
            *([f"{d:g}", scale.outcome(v)] for d, v in values.items()),
        ],
        "The band holds a 95% interval for each dose. Doses that many patients could not have "
        "had are left out.",
    )


def plot_doses(summary: Summary) -> list[Plot]:
    assert summary.doses
    return [_side_by_side(summary.doses), _crossed(summary.doses)]


def _names(table: DoseTable) -> list[str]:
    return [f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in table.ranges]


def _side_by_side(table: DoseTable) -> Plot:
    names, sides = _names(table), [table.received, table.recommended]
    places = np.arange(len(names))
    figure, labels = new_figure(0.7 + 0.3 * len(names)), ["Received", "Recommended"]
    axes = figure.subplots()
    axes.barh(places + 0.2, sides[0], 0.4, color="white", edgecolor=ORANGE, hatch="////")
    axes.barh(places - 0.2, sides[1], 0.4, color=BLUE)
    axes.set_yticks(places, names)
    axes.set(xlabel="Share of patients", ylabel="Dose")
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    add_key(figure, [bars[0] for bars in axes.containers], labels)
    rows = [[name, *map(wording.percent, each)] for name, *each in zip(names, *sides, strict=True)]
    return Plot(
        "The doses received and recommended",
        encode(figure),
        "The share of patients in each range of doses. A table follows.",
        [["Dose", *labels], *rows],
    )


def _crossed(table: DoseTable) -> Plot:
    names, shares = _names(table), np.array(table.shares)
    figure, places = new_figure(3.4), np.arange(len(names))
    axes = figure.subplots()
    axes.plot(places, places, color=GREY, linewidth=1, linestyle="--")
    areas = 300 * shares.ravel() / (shares.max() or 1)
    received, recommended = np.indices(shares.shape)
    axes.scatter(received, recommended, s=areas, color=BLUE, linewidths=0)
    axes.set_xticks(places, names, rotation=60, ha="right", rotation_mode="anchor")
    axes.set_yticks(places, names)
    axes.margins(0.08)
    axes.set(xlabel="Received", ylabel="Recommended")
    rows = [[name, *map(wording.percent, row)] for name, row in zip(names, shares, strict=True)]
    return Plot(
        "Each patient's recommended dose against the one received",
        encode(figure),
        "The share of patients for each pair of ranges. A table follows.",
        [["Received, by recommended", *names], *rows],
        "A larger dot is more patients. Above the dashed line, the rule would give more than they "
        f"got. Groups of under {SMALLEST_GROUP} are left out of both plots.",
    )
