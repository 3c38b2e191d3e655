"""What each command prints when it is not asked for JSON."""

from functools import singledispatch
from itertools import takewhile

from itr_dask.cli.summary_text import describe_rule, dropped_rows, screen, table
from itr_dask.experiments.reproduce import Reproduced
from itr_dask.experiments.simulate import Simulated
from itr_dask.problems import size
from itr_dask.registry.listing import Listing
from itr_dask.report import wording
from itr_dask.report.kinds import WORDS
from itr_dask.report.scale import Scale
from itr_dask.results.rounding import figure, interval
from itr_dask.workflows.checkpoints import Finished
from itr_dask.workflows.compare import Compared
from itr_dask.workflows.dry_run import DryRun
from itr_dask.workflows.export import Exported
from itr_dask.workflows.report import Written
from itr_dask.workflows.retrain import Retrained
from itr_dask.workflows.score import Scored


@singledispatch
def describe(result: object) -> str:
    raise TypeError(f"No text for {type(result).__name__}")


describe.register(describe_rule)


@describe.register
def _finished(finished: Finished) -> str:
    return describe(finished.result)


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
    ending = f"{result.data.rows:,} rows{dropped_rows(result.data)}. The job needs about {memory}."
    return screen([result.question, "", *roles, "", ending, "Nothing was fitted."])


@describe.register
def _report(result: Written) -> str:
    return f"Written to {result.out}"


@describe.register
def _export(result: Exported) -> str:
    return screen([result.standing, f"Written to {result.out}"])


@describe.register
def _scores(result: Scored) -> str:
    given = WORDS[result.noun].allocation(result.shares)[1]
    lines = [f"Scored {result.rows:,} rows: {given}.", f"Written to {result.out}"]
    return screen(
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
    return screen([heading, "", *table(rows), "", *note])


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
    return screen(["Share of test rows misclassified:", "", *lines, "", ending])


@describe.register
def _retraining(result: Retrained) -> str:
    ruling = result.ruling
    if result.unchanged:
        current = f"Version {result.current}" if result.current else "No version"
        return screen([f"No new version: {ruling.reason}. {current} is current."])
    outcome = "is promoted" if ruling.promoted else "is stored but not promoted"
    lines = [f"Version {result.version} {outcome}: {ruling.reason}."]
    if (comparison := ruling.comparison) and (difference := comparison.difference):
        scale = Scale.of(result.summary.data)
        lines.append(
            f"Against version {comparison.against} it gains {scale.change(difference)}, "
            f"with a margin of {scale.amount(comparison.margin or 0, difference.se)}; "
            f"{comparison.changed_share:.1%} of the recommendations differ."
        )
    return f"{screen(lines)}\n\n{describe_rule(result.summary)}"


@describe.register
def _registry(result: Listing) -> str:
    rows = [["", "Version", "Created", "Rows", "Value", "Verdict", "On arrival"]]
    for each in result.versions:
        mark = "current" if each.version == result.current else ""
        arrival = each.arrival
        ruling = f"{'promoted' if arrival.promoted else 'refused'}: {arrival.reason}"
        figures = [f"{arrival.rows:,}", interval(arrival.value), arrival.verdict]
        rows.append([mark, str(each.version), each.created, *figures, ruling])
    return screen([*table(rows), "", _current(result)])


def _current(listing: Listing) -> str:
    if listing.current is None:
        return "No version is current. 'itr registry promote' makes one so."
    since = [*takewhile(lambda e: e.current == listing.current, reversed(listing.history))][-1]
    how = {"retrain": "a retrain", "promote": "a promotion by hand", "rollback": "a rollback"}
    return f"Version {listing.current} is current, since {how[since.action]} at {since.time}."
