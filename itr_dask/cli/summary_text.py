"""The summary of a rule, for a terminal."""

from itr_dask.intake.admission import UNOBSERVED
from itr_dask.policy.schema import NO_FEATURE
from itr_dask.problems import printable
from itr_dask.report import answer, decision, further, regimes, wording
from itr_dask.report.scale import Scale
from itr_dask.results import Summary
from itr_dask.results.summary import DataDescription

SCREEN_LINES, SCREEN_COLUMNS = 24, 100


def describe_rule(summary: Summary) -> str:
    """It fits one screen. The JSON and the report have the rest."""
    lines = [decision.headline(summary), *decision.grounds(summary)]
    lines += filter(None, [decision.about_power(summary)])
    if not decision.is_decided(summary):
        lines += filter(None, [decision.advice(summary)])
    lines += [f"The question: {summary.question}"] if summary.question else []
    if summary.trusted:
        rivals = decision.about_rivals(summary, answer.assignment(summary).constant)
        lines += filter(None, [wording.offer(summary), rivals, wording.budget(summary)])
        lines += filter(
            None,
            [wording.confounding(summary), *further.limits(summary), further.restriction(summary)],
        )
        lines += _values(summary)
        lines += [*table(further.outcomes(summary)), ""] if summary.also else []
        lines += _stages(summary) if summary.stages else _who_gets_what(summary)
        lines += _subgroups(summary, room=SCREEN_LINES - 4 - _height(lines))
    lines.append(_data(summary))
    accepted = dict.fromkeys(summary.accepted, " (accepted)")
    if codes := [each.code + accepted.get(each.code, "") for each in summary.warnings]:
        lines.append(f"Mind the warnings: {', '.join(codes)}.")
    return screen(lines)


def _values(summary: Summary) -> list[str]:
    if not (estimates := summary.estimates):
        return []
    values, data = {"the rule": estimates.value}, summary.data
    if summary.simple_rule and summary.simple_is_proven:
        values["the simple rule"] = summary.simple_rule.value
    values |= answer.values(summary)
    heading = [
        "If every complier got" if data.scope.instrument else "If everyone got",
        wording.outcome_name(data.outcome) + wording.costs(data, "before"),
    ]
    rows = [[name, Scale.of(data).outcome(value)] for name, value in values.items()]
    return ["", *table([heading, *rows]), ""]


def _who_gets_what(summary: Summary) -> list[str]:
    if summary.proven not in (None, "rule"):
        return []
    lines = [" ".join(filter(None, [answer.what_it_does(summary), answer.drivers(summary)]))]
    if summary.simple_rule and summary.simple_is_proven:
        lines += ["The simple rule:", *wording.tree_lines(summary.simple_rule.tree, "  ")]
        lines += [f"  {ban}" for ban in wording.bans(summary.data)]
    return lines


def _stages(summary: Summary) -> list[str]:
    lines = []
    for index, stage in enumerate(summary.stages):
        lines.append(f"{regimes.title(index + 1, stage)}: {regimes.finding(summary, stage)}")
        own = summary.at(index)
        if stage.simple_tree and summary.simple_is_proven:
            lines += wording.tree_lines(stage.simple_tree, "  ")
        elif summary.proven in (None, "rule"):
            lines.append(f"  {answer.what_it_does(own)} {answer.drivers(own) or ''}".rstrip())
    return lines + ["These are the simple rules."] * summary.simple_is_proven


def _subgroups(summary: Summary, room: int) -> list[str]:
    """With each group's effects, if they fit."""
    tests, full, scale = [], [], Scale.of(summary.data)
    for name, found in summary.subgroups.items():
        tests.append(f"By {name}, {wording.differing(found, len(summary.subgroups))}.")
        rows = [
            [group.level, f"arm {arm} less arm {summary.data.reference}:", scale.change(effect)]
            for group in found.groups
            for arm, effect in group.effects.items()
        ]
        full += [tests[-1], *table(rows)]
    return full if _height(full) <= max(room, 0) else [*tests, "--json has each group's effects."]


def _height(lines: list[str]) -> int:
    return sum(1 + max(len(line) - 1, 0) // SCREEN_COLUMNS for line in lines)


def _data(summary: Summary) -> str:
    dropped, count = dropped_rows(summary.data), len({*summary.rule.features} - {NO_FEATURE.name})
    tested = f"; tested on {summary.validation.rows:,}" if summary.validation else ""
    intervals = " Ranges are 95% intervals." if summary.validation and summary.trusted else ""
    return (
        f"Method {summary.rule.method}, on {summary.data.rows:,} rows{dropped}{tested}; "
        f"{count} feature{'s' * (count != 1)}; propensity {summary.data.propensity}.{intervals}"
    )


def dropped_rows(data: DataDescription) -> str:
    """A row without an outcome may still be adjusted for."""
    return "".join(
        f", {n:,} more with {why}" if why in UNOBSERVED else f", {n:,} left out ({why})"
        for why, n in data.rows_dropped.items()
    )


def screen(lines: list[str]) -> str:
    return "\n".join(map(printable, lines))


def table(rows: list[list[str]]) -> list[str]:
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in rows]
