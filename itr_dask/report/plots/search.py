"""The settings that the search tried, and the members of a blend."""

from collections.abc import Sequence

from matplotlib.ticker import MaxNLocator

from itr_dask.report import wording
from itr_dask.report.plots.canvas import Plot, add_key, encode, labelled_rows, new_figure
from itr_dask.report.provenance import setting
from itr_dask.report.style import BLUE, GREY
from itr_dask.results import Summary
from itr_dask.results.training import Tried

MOST_LISTED = 20


def plot_search(summary: Summary, tried: Sequence[Tried]) -> list[Plot]:
    worse = 1 if summary.data.outcome.minimize else -1
    valued = [(row.params, row.value, row.rows) for row in tried if row.value is not None]
    ranked = sorted(valued, key=lambda row: (row[0] != summary.rule.params, worse * row[1]))
    if not ranked:
        return []
    values = [value for _, value, _ in ranked]
    figure = new_figure(2.2)
    axes = figure.subplots()
    others = axes.plot(range(2, len(values) + 1), values[1:], ".", color=GREY)
    chosen = axes.plot(1, values[0], "D", color=BLUE)
    axes.set(xlabel="Settings, by rank", ylabel="Value in the search")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    add_key(figure, chosen + others, ["Chosen", "Others"])
    varied = [name for name in tried[0].params if len({row.params[name] for row in tried}) > 1]
    sampled = ["Rows fitted on"] if tried[0].rows else []
    table = [
        [*map(setting, [*map(params.get, varied), value]), *(f"{rows:,}" for _ in sampled)]
        for params, value, rows in ranked[:MOST_LISTED]
    ]
    measure = wording.outcome_name(summary.data.outcome) + wording.costs(summary.data, "net of")
    return [
        Plot(
            f"The {len(tried):,} settings tried: {measure}",
            encode(figure),
            f"The values run from {min(values):.4g} to {max(values):.4g}. "
            f"The chosen setting has {values[0]:.4g}.",
            [[*varied, "Value", *sampled], *table],
            "The best of many noisy values flatters itself, so it is no estimate of how well "
            "the rule does."
            + (" Settings that fell behind on a sample got no more rows." if sampled else ""),
        )
    ]


def plot_blend(summary: Summary) -> list[Plot]:
    members = dict(sorted((summary.rule.members or {}).items(), key=lambda member: -member[1]))
    if not members:
        return []
    figure, axes = labelled_rows(list(members), "Weight")
    axes.barh(range(len(members)), list(members.values()), height=0.6, color=BLUE)
    table = [[name, f"{weight:.2f}"] for name, weight in members.items()]
    description = f"The rule is {wording.blend(summary).removeprefix(', ')}."
    return [
        Plot(
            "The members of the blend",
            encode(figure),
            description,
            [["Member", "Weight"], *table],
            "The weights need not add up to one.",
        )
    ]
