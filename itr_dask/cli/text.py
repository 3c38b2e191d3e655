"""What each command prints when it is not asked for JSON."""

from functools import singledispatch

from itr_dask.experiments.reproduce import Reproduced
from itr_dask.experiments.simulate import Simulated
from itr_dask.model.summary import Summary
from itr_dask.registry.listing import Listing
from itr_dask.report import answer, wording
from itr_dask.workflows.compare import Compared
from itr_dask.workflows.report import Written
from itr_dask.workflows.retrain import Retrained
from itr_dask.workflows.score import Scored


@singledispatch
def describe(result: object) -> str:
    raise TypeError(f"No text for {type(result).__name__}")


@describe.register
def describe_rule(summary: Summary) -> str:
    lines, estimates = wording.verdict(summary), summary.estimates
    if not summary.trusted:
        lines += filter(None, [answer.advice(summary)])
    elif estimates and estimates.verdict == "single-arm":
        lines += filter(
            None, [answer.despite_gain(estimates), answer.about_best_arm(summary.data, estimates)]
        )
    lines += filter(None, [wording.budget(summary), wording.confounding(summary)])
    simple = summary.simple_rule if answer.tree_is_supported(summary) else None
    if estimates and summary.validation:
        values = {"the rule": estimates.value}
        if simple:
            values["a simple rule"] = simple.value
        values |= {f"arm {arm}": value for arm, value in estimates.arm_values.items()}
        rows = [
            [
                "If everyone got",
                wording.outcome_name(summary.data.outcome) + wording.costs(summary.data, "before"),
            ]
        ]
        rows += [[name, wording.interval(value)] for name, value in values.items()]
        lines += ["", *table(rows), ""]
        tested = f"{summary.validation.rows:,} rows ({summary.validation.scheme})"
        lines.append(f"Intervals are at 95%. The rule was tested on {tested}.")
    sends = f"The rule sends {wording.shares(summary.shares)}."
    lines.append(" ".join(filter(None, [sends, wording.drivers(summary)])))
    if simple:
        lines += ["The simple rule:", *wording.tree_lines(simple.tree, "  ")]
    lines += [_data(summary), _method(summary)]
    accepted = dict.fromkeys(summary.accepted, " (accepted)")
    if codes := [each.code + accepted.get(each.code, "") for each in summary.warnings]:
        lines.append(f"Mind the warnings: {', '.join(codes)}.")
    return "\n".join(lines)


def _data(summary: Summary) -> str:
    dropped = "".join(f", {n:,} dropped for {why}" for why, n in summary.data.rows_dropped.items())
    return (
        f"Data: {summary.data.rows:,} rows{dropped}; {len(summary.rule.features)} features; "
        f"reference arm {summary.data.reference}; propensity {summary.data.propensity}."
    )


def _method(summary: Summary) -> str:
    params = ", ".join(f"{name}={value}" for name, value in summary.rule.params.items())
    return (
        f"Method: {summary.rule.method}{f' ({params})' if params else ''}{wording.blend(summary)}."
    )


def table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in rows]


@describe.register
def _report(result: Written) -> str:
    return f"Written to {result.out}"


@describe.register
def _scores(result: Scored) -> str:
    return f"Scored {result.rows:,} rows: {wording.shares(result.shares)}.\nWritten to {result.out}"


@describe.register
def _simulation(result: Simulated) -> str:
    return f"Wrote {result.rows:,} rows in {result.partitions} partitions to {result.out}"


@describe.register
def _comparison(result: Compared) -> str:
    arms = {f"arm {arm} for all": row for arm, row in result.single_arms.items()}
    rows = [["", "Value (sd)", "Significant", "Median p", "Doubly robust value (95%)"]]
    for name, row in (result.methods | arms).items():
        se = row.doubly_robust_value.se
        mean, sd = (
            "-" if x is None else wording.figure(x, se) for x in (row.value_mean, row.value_sd)
        )
        p_value = "-" if row.median_p_value is None else f"{row.median_p_value:.2g}"
        robust = wording.interval(row.doubly_robust_value)
        rows.append([name, f"{mean} ({sd})", f"{row.significant_share:.0%}", p_value, robust])
    heading = (
        f"The {wording.outcome_name(result.data.outcome)}{wording.costs(result.data, 'net of')} on "
        f"{result.data.rows:,} rows, by {result.outer_folds}-fold cross-validation; "
        f"repeats: {result.repeats}."
    )
    note = (
        "Value is the paper's estimate, with its spread over folds. The p-values test whether\n"
        "patients who got the recommended arm fared better, not whether the rule beats one arm."
    )
    return "\n".join([heading, "", *table(rows), "", note])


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
    return "\n".join(["Share of test rows misclassified:", "", *lines, "", ending])


@describe.register
def _retraining(result: Retrained) -> str:
    ruling = result.ruling
    if result.unchanged:
        current = f"Version {result.current}" if result.current else "No version"
        return f"No new version: {ruling.reason}. {current} is current."
    outcome = "is promoted" if ruling.promoted else "is stored but not promoted"
    lines = [f"Version {result.version} {outcome}: {ruling.reason}."]
    if (comparison := ruling.comparison) and (difference := comparison.difference):
        lines.append(
            f"Against version {comparison.against} it gains {wording.interval(difference)}, "
            f"with a margin of {wording.figure(comparison.margin or 0, difference.se)}; "
            f"{comparison.changed_share:.1%} of the recommendations differ."
        )
    return "\n".join([*lines, "", describe_rule(result.summary)])


@describe.register
def _registry(result: Listing) -> str:
    rows = [["", "Version", "Created", "Rows", "Value", "Verdict", "On arrival"]]
    for each in result.versions:
        mark = "current" if each.version == result.current else ""
        arrival = each.arrival
        ruling = f"{'promoted' if arrival.promoted else 'refused'}: {arrival.reason}"
        figures = [f"{arrival.rows:,}", wording.interval(arrival.value), arrival.verdict]
        rows.append([mark, str(each.version), each.created, *figures, ruling])
    return "\n".join(table(rows))
