"""The tables of a trial report: the flow of rows, and patients and outcomes by arm."""

from dataclasses import dataclass

import numpy as np

from itr_dask.intake.admission import UNOBSERVED
from itr_dask.report.scale import Scale
from itr_dask.report.wording import costs, percent, where_allowed
from itr_dask.results import Summary
from itr_dask.results.description import ArmOutcomes, BaselineLine, Description
from itr_dask.results.rounding import figure, interval

# The headings, and then the rows.
Table = list[list[str]]


@dataclass(frozen=True)
class Flow:
    read: int
    # By reason.
    left_out: dict[str, int]
    analysed: int
    # Of those: the rows without an outcome, which the others are weighted to stand for.
    unobserved: int


def flow(summary: Summary) -> Flow:
    dropped, kept = summary.data.rows_dropped, max(summary.unobserved, 0)
    left_out = {why: rows for why, rows in dropped.items() if not (kept and why in UNOBSERVED)}
    read, analysed = summary.data.rows + sum(dropped.values()), summary.data.rows + kept
    if others := read - analysed - sum(left_out.values()):
        left_out["a missing outcome that was not adjusted for"] = others
    return Flow(read, left_out, analysed, kept)


def arm_names(summary: Summary, description: Description) -> list[str]:
    offer = summary.data.scope.instrument
    return [f"{offer} = {arm}" if offer else f"Arm {arm}" for arm in description.arms]


def outcomes(summary: Summary, description: Description) -> Table:
    arms, outcome = list(description.arms.values()), summary.data.outcome
    event = f"{outcome.column} = {outcome.positive}"
    if outcome.horizon:
        # For a mean time, whoever lasts until the horizon has had no event.
        event = f"Events {'by' if outcome.measure else 'before'} {outcome.horizon:g}"
    lines = {
        "Patients": [f"{each.rows:,}" for each in arms],
        "With an outcome": [f"{each.with_outcome:,}" for each in arms] * bool(summary.unobserved),
        f"Total {outcome.column}" if outcome.exposure else event: [
            _events(each) for each in arms if each.events is not None
        ],
        f"Total {outcome.exposure} ": [f"{each.exposure:,.6g}" for each in arms if each.exposure],
        "Competing events": [
            f"{each.competing:,.0f}" for each in arms if each.competing is not None
        ],
        "Censored earlier": [f"{each.censored:,.0f}" for each in arms if each.censored is not None],
        f"{outcome.column}, mean (sd)": [
            _mean(each.mean, each.sd) for each in arms if each.events is None
        ],
    }
    return [
        ["", *arm_names(summary, description)],
        *([k, *cells] for k, cells in lines.items() if cells),
    ]


def _events(arm: ArmOutcomes) -> str:
    assert arm.events is not None
    return f"{arm.events:,.10g}" if arm.exposure else _share(arm.events, arm.with_outcome)


def _share(rows: float, total: int) -> str:
    return f"{rows:,.0f} ({percent(rows / max(total, 1))})"


def _mean(mean: float | None, sd: float | None) -> str:
    if mean is None or sd is None:
        return "too few to show"
    # Never coarser than whole numbers.
    precision = min(sd / 3, 10)
    return f"{figure(mean, precision)} ({figure(sd, precision)})"


def baseline(summary: Summary, description: Description) -> Table:
    totals = [each.rows for each in description.arms.values()]
    names = (
        f"{name} (n = {rows:,})"
        for name, rows in zip(arm_names(summary, description), totals, strict=True)
    )
    return [["", *names], *(_baseline_line(each, totals) for each in description.baseline)]


def _baseline_line(line: BaselineLine, totals: list[int]) -> list[str]:
    if line.mean is None or line.sd is None:
        name = f"{line.feature}: {line.level if line.kind == 'level' else line.kind}"
        return [name, *map(_share, line.rows, totals)]
    return [
        f"{line.feature}, mean (sd)",
        *map(_date if line.kind == "time" else _mean, line.mean, line.sd),
    ]


def _date(mean: float | None, sd: float | None) -> str:
    return (
        _mean(mean, sd) if mean is None else f"{np.datetime64(round(mean), 'D')} ({sd:,.0f} days)"
    )


def effects(summary: Summary) -> Table:
    """Of each arm against the reference."""
    assert summary.estimates
    data, found, scale = summary.data, summary.estimates, Scale.of(summary.data)
    kind = "Rate" if data.outcome.exposure else "Risk"
    difference = f"{kind} difference" if scale.is_chance or data.outcome.exposure else "Difference"
    headings = ["Arm", "Outcome" + costs(data, "before"), scale.titled(difference)]
    rows = [[*headings, f"{kind} ratio"] if found.ratios else headings]
    for arm, value in found.arm_values.items():
        effect, ratio = found.effects.get(arm), (found.ratios or {}).get(arm)
        row = [
            arm + where_allowed(data, arm),
            scale.outcome(value),
            scale.bare(effect) if effect else "reference",
        ]
        rows.append(
            [*row, interval(ratio) if ratio else "-" if effect else "reference"]
            if found.ratios
            else row
        )
    return rows
