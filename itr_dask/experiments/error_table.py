"""The table and the plot of the simulation study."""

import io
from dataclasses import dataclass

import pandas as pd

from itr_dask.report.style import series_style


@dataclass(frozen=True)
class Cell:
    """A row of the table. The spreads are None after a single repeat."""

    scenario: int
    n: int
    p: int
    method: str
    repeats: int
    error: float
    error_sd: float | None
    error_se: float | None
    value: float
    value_sd: float | None


def summarise_runs(runs: pd.DataFrame) -> pd.DataFrame:
    cells = runs.groupby(["scenario", "n", "p", "method"], sort=False)
    return cells.agg(
        repeats=("error", "size"),
        error=("error", "mean"),
        error_sd=("error", "std"),
        error_se=("error", "sem"),
        value=("value", "mean"),
        value_sd=("value", "std"),
    ).reset_index()


def plot_errors(table: pd.DataFrame) -> bytes:
    # Imported late: Matplotlib is slow to import, and workers never draw.
    from matplotlib.figure import Figure

    scenarios, widths = list(table["scenario"].unique()), list(table["p"].unique())
    methods = list(table["method"].unique())
    figure = Figure((2.6 * len(scenarios) + 2, 2.7 * len(widths) + 0.4), layout="constrained")
    grid = figure.subplots(len(widths), len(scenarios), sharex=True, sharey=True, squeeze=False)
    for (p, scenario, method), cells in table.groupby(["p", "scenario", "method"], sort=False):
        axes = grid[widths.index(p), scenarios.index(scenario)]
        style = series_style(methods.index(method))
        spread = 1.96 * cells["error_se"].fillna(0)
        axes.errorbar(cells["n"], cells["error"], spread, label=method, markersize=4, **style)
        axes.set(title=f"Scenario {scenario}, {p} features", xticks=cells["n"])
        axes.spines[["top", "right"]].set_visible(False)
    grid[0, 0].set_ylim(bottom=0)
    figure.supxlabel("Training rows")
    figure.supylabel("Misclassified (95% interval)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()
