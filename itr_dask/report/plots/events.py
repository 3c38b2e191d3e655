"""For a time to an event: the share of each arm that has had it, over time."""

from matplotlib.ticker import MaxNLocator

from itr_dask.report import wording
from itr_dask.report.plots.canvas import Plot, add_key, encode, new_figure
from itr_dask.report.style import COLOURS
from itr_dask.results import Summary

DASHES = ("-", "--", "-.", ":")


def plot_events(summary: Summary) -> list[Plot]:
    if not (summary.description and (curves := list(summary.description.curves.values()))):
        return []
    data, column = summary.data, summary.data.outcome.column
    names = [f"Arm {arm}{wording.where_allowed(data, arm)}" for arm in summary.description.curves]
    figure, lines, times = new_figure(), [], curves[0].times
    axes = figure.subplots()
    for index, curve in enumerate(curves):
        colour, dashes = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
        lines += axes.step(times, curve.risk, where="post", color=colour, linestyle=dashes)
    axes.set(xlim=(times[0], times[-1]), ylim=(0, None), xlabel=column, ylabel="Have had the event")
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    add_key(figure, lines, names)
    table = [
        [
            f"{times[at]:,.5g}",
            *(f"{wording.percent(e.risk[at])} ({e.at_risk[at]:,})" for e in curves),
        ]
        for at in range(0, len(times), _roundest_step(times))
    ]
    # For a mean time, an event at the horizon is none.
    table[-1][0] = "before " * (not data.outcome.measure) + table[-1][0]
    plot = Plot(
        "The event over time, by arm",
        encode(figure),
        "; ".join(f"{name}: {cell}" for name, cell in zip(names, table[-1][1:], strict=True)),
        [[column, *(f"{name} (at risk)" for name in names)], *table],
        "Cumulative incidence, weighted by the chance of each arm. Unlike the estimates, it does "
        "not allow for who leaves follow-up early.",
        shows_table=True,
    )
    return [plot]


def _roundest_step(times: list[float]) -> int:
    """Between the points that the table has."""
    steps = [(len(times) - 1) // parts for parts in (5, 4, 6, 3)]
    return min(
        steps, key=lambda step: len(f"{times[step] - times[0]:.8e}".split("e")[0].rstrip("0"))
    )
