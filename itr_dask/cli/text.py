"""What each command prints when it is not asked for JSON."""

from functools import singledispatch
from itertools import takewhile

from itr_dask.experiments.reproduce import Reproduced
from itr_dask.experiments.simulate import Simulated
from itr_dask.intake.admission import UNOBSERVED
from itr_dask.policy.schema import NO_FEATURE
from itr_dask.problems import printable, size
from itr_dask.registry.listing import Listing
from itr_dask.report import answer, decision, further, regimes, wording
from itr_dask.report.kinds import WORDS
from itr_dask.report.scale import Scale
from itr_dask.results import Summary
from itr_dask.results.rounding import figure, interval
from itr_dask.results.summary import DataDescription
from itr_dask.workflows.checkpoints import Finished
from itr_dask.workflows.compare import Compared
from itr_dask.workflows.dry_run import DryRun
from itr_dask.workflows.export import Exported
from itr_dask.workflows.report import Written
from itr_dask.workflows.retrain import Retrained
from itr_dask.workflows.score import Scored

SCREEN_LINES, SCREEN_COLUMNS = 24, 100


@singledispatch
def describe(result: object) -> str:
    raise TypeError(f"No text for {type(result).__name__}")


@describe.register
def _finished(finished: Finished) -> str:
    return describe(finished.result)


@describe.register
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
    return _screen(lines)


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
    dropped, count = _dropped(summary.data), len({*summary.rule.features} - {NO_FEATURE.name})
    tested = f"; tested on {summary.validation.rows:,}" if summary.validation else ""
    intervals = " Ranges are 95% intervals." if summary.validation and summary.trusted else ""
    return (
        f"Method {summary.rule.method}, on {summary.data.rows:,} rows{dropped}{tested}; "
        f"{count} feature{'s' * (count != 1)}; propensity {summary.data.propensity}.{intervals}"
    )


def _dropped(data: DataDescription) -> str:
    """A row without an outcome may still be adjusted for."""
    return "".join(
        f", {n:,} {'more with' if why in UNOBSERVED else 'dropped for'} {why}"
        for why, n in data.rows_dropped.items()
    )


def _screen(lines: list[str]) -> str:
    return "\n".join(map(printable, lines))


def table(rows: list[list[str]]) -> list[str]:
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in rows]


@describe.register
def _dry_run(result: DryRun) -> str:
    columns: dict[str, list[str]] = {}
    for name, role in result.roles.items():
        columns.setdefault(role, []).append(name)
    roles = table([[role, ", ".join(names)] for role, names in columns.items()])
    needed, available = result.memory.needed_bytes, result.memory.available_bytes
    memory = size(needed) + (f" of the workers' {size(available)}" if available else "")
    if result.memory.disk_bytes:
        memory += f", and {size(result.memory.disk_bytes)} on their disks, for the rows"
    ending = f"{result.data.rows:,} rows{_dropped(result.data)}. The job needs about {memory}."
    return _screen([result.question, "", *roles, "", ending, "Nothing was fitted."])


@describe.register
def _report(result: Written) -> str:
    return f"Written to {result.out}"


@describe.register
def _export(result: Exported) -> str:
    return _screen([result.standing, f"Written to {result.out}"])


@describe.register
def _scores(result: Scored) -> str:
    given = WORDS[result.noun].allocation(result.shares)[1]
    lines = [f"Scored {result.rows:,} rows: {given}.", f"Written to {result.out}"]
    return _screen(
        ["Do not trust these recommendations: see the warnings."] * (not result.trusted) + lines
    )


@describe.register
def _simulation(result: Simulated) -> str:
    return f"Wrote {result.rows:,} rows in {result.partitions} partitions to {result.out}"


@describe.register
def _comparison(result: Compared) -> str:
    arms = {f"arm {arm} for all": row for arm, row in result.single_arms.items()}
    rows = [["", "Value (sd)", "Significant", "Median p", "Doubly robust value (95%)"]]
    for name, row in (result.methods | arms).items():
        se = row.doubly_robust_value.se
        mean, sd = ("-" if x is None else figure(x, se) for x in (row.value_mean, row.value_sd))
        p_value = "-" if row.median_p_value is None else f"{row.median_p_value:.2g}"
        robust = interval(row.doubly_robust_value)
        rows.append([name, f"{mean} ({sd})", f"{row.significant_share:.0%}", p_value, robust])
    heading = (
        f"The {wording.outcome_name(result.data.outcome)}{wording.costs(result.data, 'net of')} on "
        f"{result.data.rows:,} rows, by {result.outer_folds}-fold cross-validation; "
        f"repeats: {result.repeats}."
    )
    note = [
        "Value is the paper's estimate, with its spread over folds. The p-values test whether",
        "patients who got the recommended arm fared better, not whether the rule beats one arm.",
    ]
    return _screen([heading, "", *table(rows), "", *note])


@describe.register
def _reproduction(result: Reproduced) -> str:
    methods = list(result.mean_error)
    rows: dict[tuple[str, ...], list[str]] = {("scenario", "n", "p"): methods}
    for cell in result.cells:
        name = tuple(map(str, (cell.scenario, cell.n, cell.p)))
        rows.setdefault(name, []).append(f"{cell.error:.3f}")
    rows["mean", "", ""] = [f"{error:.3f}" for error in result.mean_error.values()]
    lines = table([[*name, *errors] for name, errors in rows.items()])
    ending = f"The runs, a table with standard errors and a plot are in {result.out}"
    return _screen(["Share of test rows misclassified:", "", *lines, "", ending])


@describe.register
def _retraining(result: Retrained) -> str:
    ruling = result.ruling
    if result.unchanged:
        current = f"Version {result.current}" if result.current else "No version"
        return _screen([f"No new version: {ruling.reason}. {current} is current."])
    outcome = "is promoted" if ruling.promoted else "is stored but not promoted"
    lines = [f"Version {result.version} {outcome}: {ruling.reason}."]
    if (comparison := ruling.comparison) and (difference := comparison.difference):
        scale = Scale.of(result.summary.data)
        lines.append(
            f"Against version {comparison.against} it gains {scale.change(difference)}, "
            f"with a margin of {scale.amount(comparison.margin or 0, difference.se)}; "
            f"{comparison.changed_share:.1%} of the recommendations differ."
        )
    return f"{_screen(lines)}\n\n{describe_rule(result.summary)}"


@describe.register
def _registry(result: Listing) -> str:
    rows = [["", "Version", "Created", "Rows", "Value", "Verdict", "On arrival"]]
    for each in result.versions:
        mark = "current" if each.version == result.current else ""
        arrival = each.arrival
        ruling = f"{'promoted' if arrival.promoted else 'refused'}: {arrival.reason}"
        figures = [f"{arrival.rows:,}", interval(arrival.value), arrival.verdict]
        rows.append([mark, str(each.version), each.created, *figures, ruling])
    return _screen([*table(rows), "", _current(result)])


def _current(listing: Listing) -> str:
    if listing.current is None:
        return "No version is current. 'itr registry promote' makes one so."
    since = [*takewhile(lambda e: e.current == listing.current, reversed(listing.history))][-1]
    how = {"retrain": "a retrain", "promote": "a promotion by hand", "rollback": "a rollback"}
    return f"Version {listing.current} is current, since {how[since.action]} at {since.time}."
