"""What drives the score, and how the leading features move it."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from itr_dask.report.kinds import words_for
from itr_dask.report.plots.canvas import Plot, add_key, encode, labelled_rows, new_figure
from itr_dask.report.scale import Scale
from itr_dask.report.style import BLUE, GREY, series_style
from itr_dask.results import Summary
from itr_dask.results.explanations import NOTABLE_SHARE, Driver, ShapePoint, leading_drivers

Limits = tuple[float, float]


def plot_drivers(summary: Summary) -> list[Plot]:
    scale = Scale.of(summary.data) if summary.rule.score_kind.endswith("benefit") else Scale(False)
    drivers = [_scaled(scale.factor, driver) for driver in summary.drivers or []]
    if not drivers:
        return []
    sizes = [float(np.mean(list(driver.importance.values()))) for driver in drivers]
    shaped = [driver for driver in leading_drivers(drivers, NOTABLE_SHARE) if driver.shape]
    # One scale for all, or a slight feature would look as strong as the leader.
    parts = [0.0, *(c for d in shaped for g in d.shape or [] for c in g.contribution.values())]
    room = 0.08 * (max(parts) - min(parts)) or 1.0
    limits = (min(parts) - room, max(parts) + room)
    names = [driver.feature for driver in drivers]
    importance = _importance(names, sizes, words_for(summary).output)
    return [importance, *(_shape(summary, driver, limits) for driver in shaped)]


def _scaled(factor: float, driver: Driver) -> Driver:
    def times(by_arm: dict[str, float]) -> dict[str, float]:
        return {arm: factor * value for arm, value in by_arm.items()}

    shape = [replace(point, contribution=times(point.contribution)) for point in driver.shape or []]
    return replace(driver, importance=times(driver.importance), shape=shape)


def _importance(names: list[str], sizes: list[float], output: str) -> Plot:
    figure, axes = labelled_rows(names, "Mean size of its part")
    axes.barh(range(len(names)), sizes, height=0.6, color=BLUE)
    table = [[name, f"{size:.3g}"] for name, size in zip(names, sizes, strict=True)]
    return Plot(
        f"How much each leading feature moves the {output}",
        encode(figure),
        f"Features, the most important first: {', '.join(names)}.",
        [["Feature", "Mean size of its part"], *table],
    )


def _shape(summary: Summary, driver: Driver, limits: Limits) -> Plot:
    arms, name, words = list(driver.importance), driver.feature, words_for(summary)
    output, (headings, meaning) = words.output, words.parts(summary.data, arms)
    has_values = any(group.at is not None for group in driver.shape or [])
    draw = _along_values if driver.kind != "category" and has_values else _by_level
    figure, lines = draw(driver, arms, limits, f"Part in the {output}")
    if len(arms) > 1:
        add_key(figure, lines, headings)
    table = [
        [_label(driver, group), *(f"{group.contribution[arm]:.3g}" for arm in arms)]
        for group in driver.shape or []
    ]
    return Plot(
        f"How {name} moves the {output}",
        encode(figure),
        f"The part of {name} in the {output}, for {len(table)} groups of rows. A table follows.",
        [[name, *headings], *table],
        meaning,
    )


def _by_level(
    driver: Driver, arms: list[str], limits: Limits, title: str
) -> tuple[Figure, list[Line2D]]:
    groups, lines = driver.shape or [], []
    figure, axes = labelled_rows([_label(driver, g) for g in groups], title)
    axes.axvline(0, color=GREY, linewidth=1, linestyle="--")
    axes.set_xlim(limits)
    for index, arm in enumerate(arms):
        parts = [group.contribution[arm] for group in groups]
        lines += axes.plot(parts, range(len(groups)), linestyle="", **_style(index))
    return figure, lines


def _along_values(
    driver: Driver, arms: list[str], limits: Limits, title: str
) -> tuple[Figure, list[Line2D]]:
    groups = [group for group in driver.shape or [] if group.at is not None]
    gaps = [group for group in driver.shape or [] if group.at is None]
    figure, lines = new_figure(2.2), []
    widths = [6, 1] if gaps else [1]
    panels = figure.subplots(1, len(widths), sharey=True, width_ratios=widths, squeeze=False)[0]
    at = np.array([group.at for group in groups])
    if driver.kind == "time":
        at = (at * 86_400).astype("int64").astype("datetime64[s]")
        dates = AutoDateLocator(minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
        panels[0].xaxis.set_major_locator(dates)
        panels[0].xaxis.set_major_formatter(ConciseDateFormatter(dates))  # type: ignore[no-untyped-call]
    elif len(at) <= 2:
        panels[0].set_xticks(at)
    else:
        panels[0].xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    for index, arm in enumerate(arms):
        lines += panels[0].plot(at, [g.contribution[arm] for g in groups], **_style(index))
        for gap in gaps:
            panels[1].plot(["missing"], [gap.contribution[arm]], **_style(index))
    for panel in panels:
        panel.axhline(0, color=GREY, linewidth=1, linestyle="--")
    panels[0].set(ylim=limits, xlabel="Value of the feature", ylabel=title)
    return figure, lines


def _style(index: int) -> dict[str, Any]:
    return {**series_style(index), "markersize": 4.5}


def _label(driver: Driver, group: ShapePoint) -> str:
    at = group.at
    if at is None:
        return "(missing)"
    if isinstance(at, str):
        return at
    if driver.kind == "time":
        return str(np.datetime64(round(at * 1_440), "m")).replace("T", " ")
    return f"{at:.6g}"
