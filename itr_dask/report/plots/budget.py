"""What the rule would gain under each budget."""

from dataclasses import astuple

import numpy as np
from matplotlib.ticker import PercentFormatter

from itr_dask.report import wording
from itr_dask.report.plots.canvas import Plot, encode, new_figure
from itr_dask.report.scale import Scale
from itr_dask.report.style import BLUE, GREY
from itr_dask.results import Summary


def plot_budget(summary: Summary) -> list[Plot]:
    curve, scale = summary.budget_curve or [], Scale.of(summary.data)
    if not (curve and curve[-1].treated):
        return []
    budgets = [0.0, *(point.budget for point in curve)]
    centre, _, low, high = np.array(
        [(0, 0, 0, 0), *(astuple(scale.scaled(p.gain)) for p in curve)]
    ).T
    figure, reference = new_figure(), summary.data.reference
    axes = figure.subplots()
    axes.axhline(0, color=GREY, linewidth=1, linestyle="--")
    axes.fill_between(budgets, low, high, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(budgets, centre, color=BLUE)
    axes.set(xlim=(0, 1), xlabel="Budget: the most patients treated", ylabel=scale.titled("Gain"))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    table = [[f"{p.budget:.0%}", wording.percent(p.treated), scale.bare(p.gain)] for p in curve]
    most = f"The rules tested would treat {wording.percent(curve[-1].treated)} of patients at most"
    plot = Plot(
        f"The gain over giving everyone arm {reference}{wording.costs(summary.data, 'net of')}",
        encode(figure),
        f"The gain by budget. {most}, for a gain of {scale.change(curve[-1].gain)}.",
        [["Budget", "Treated", scale.titled("Gain")], *table],
        f"{most}. The band holds a 95% interval for each budget.",
    )
    return [plot]
