"""What each command prints when it is not asked for JSON."""

from collections.abc import Callable

from itr_dask.report import answer, wording
from itr_dask.report.wording import Summary


def describe_rule(summary: Summary) -> str:
    lines = wording.verdict(summary)
    if summary["verdict"] == "single-arm":
        lines += filter(None, [answer.despite_gain(summary), answer.best_arm(summary)])
    lines += filter(None, [wording.budget(summary), wording.confounding(summary)])
    simple = summary["simple_rule"] if answer.tree_is_supported(summary) else None
    if summary["verdict"]:
        values = {"the rule": summary["value"]}
        if simple:
            values["a simple rule"] = simple["value"]
        values |= {f"arm {arm}": value for arm, value in summary["arm_values"].items()}
        rows = [
            ["If everyone got", wording.outcome_name(summary) + wording.costs(summary, "before")]
        ]
        rows += [[name, wording.interval(value)] for name, value in values.items()]
        lines += ["", *table(rows), ""]
        lines.append(f"Intervals are at 95%. The rule was tested on {_tested(summary)}.")
    sends = f"The rule sends {wording.shares(summary)}."
    lines.append(" ".join(filter(None, [sends, wording.drivers(summary)])))
    if simple:
        lines += ["The simple rule:", *wording.tree_lines(simple["tree"], "  ")]
    lines += [_data(summary), _method(summary)]
    if codes := list(dict.fromkeys(warning["code"] for warning in summary["warnings"])):
        lines.append(f"Mind the warnings: {', '.join(codes)}.")
    return "\n".join(lines)


def _tested(summary: Summary) -> str:
    validation = summary["validation"]
    return f"{validation['rows']:,} rows ({validation['scheme']})"


def _data(summary: Summary) -> str:
    dropped = "".join(f", {n:,} dropped for {why}" for why, n in summary["rows_dropped"].items())
    return (
        f"Data: {summary['rows']:,} rows{dropped}; {len(summary['features'])} features; "
        f"reference arm {summary['reference']}; propensity {summary['propensity']}."
    )


def _method(summary: Summary) -> str:
    params = ", ".join(f"{name}={value}" for name, value in summary["params"].items())
    return f"Method: {summary['method']}{f' ({params})' if params else ''}{wording.blend(summary)}."


def table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in rows]


def describe_scores(result: Summary) -> str:
    return f"Scored {result['rows']:,} rows: {wording.shares(result)}.\nWritten to {result['out']}"


def describe_simulation(result: Summary) -> str:
    return f"Wrote {result['rows']:,} rows in {result['partitions']} partitions to {result['out']}"


def describe_comparison(result: Summary) -> str:
    arms = {f"arm {arm} for all": row for arm, row in result["single_arms"].items()}
    rows = [["", "Value (sd)", "Significant", "Median p", "Doubly robust value (95%)"]]
    for name, row in (result["methods"] | arms).items():
        se = row["doubly_robust_value"]["se"]
        mean, sd = (
            "-" if row[key] is None else wording.figure(row[key], se)
            for key in ("value_mean", "value_sd")
        )
        p_value = "-" if row["median_p_value"] is None else f"{row['median_p_value']:.2g}"
        robust = wording.interval(row["doubly_robust_value"])
        rows.append([name, f"{mean} ({sd})", f"{row['significant_share']:.0%}", p_value, robust])
    heading = (
        f"The {wording.outcome_name(result)}{wording.costs(result, 'net of')} on "
        f"{result['rows']:,} rows, by {result['outer_folds']}-fold cross-validation; "
        f"repeats: {result['repeats']}."
    )
    note = (
        "Value is the paper's estimate, with its spread over folds. The p-values test whether\n"
        "patients who got the recommended arm fared better, not whether the rule beats one arm."
    )
    return "\n".join([heading, "", *table(rows), "", note])


def describe_reproduction(result: Summary) -> str:
    methods = list(result["mean_error"])
    rows: dict[tuple[str, ...], list[str]] = {("scenario", "n", "p"): methods}
    for cell in result["cells"]:
        name = tuple(str(cell[key]) for key in ("scenario", "n", "p"))
        rows.setdefault(name, []).append(f"{cell['error']:.3f}")
    rows["mean", "", ""] = [f"{error:.3f}" for error in result["mean_error"].values()]
    lines = table([[*name, *errors] for name, errors in rows.items()])
    ending = f"The runs, a table with standard errors and a plot are in {result['out']}"
    return "\n".join(["Share of test rows misclassified:", "", *lines, "", ending])


def describe_retraining(result: Summary) -> str:
    if result["unchanged"]:
        return f"No new version: {result['reason']}. Version {result['current']} is current."
    outcome = "is promoted" if result["promoted"] else "is stored but not promoted"
    lines = [f"Version {result['version']} {outcome}: {result['reason']}."]
    if (comparison := result["comparison"]) and (difference := comparison["difference"]):
        lines.append(
            f"Against version {comparison['against']} it gains {wording.interval(difference)}, "
            f"with a margin of {wording.figure(comparison['margin'], difference['se'])}; "
            f"{comparison['changed_share']:.1%} of the recommendations differ."
        )
    return "\n".join([*lines, "", describe_rule(result)])


def describe_registry(result: Summary) -> str:
    rows = [["", "Version", "Created", "Rows", "Value", "Verdict", "On arrival"]]
    for each in result["versions"]:
        mark = "current" if each["version"] == result["current"] else ""
        arrival = f"{'promoted' if each['promoted'] else 'refused'}: {each['reason']}"
        figures = [f"{each['rows']:,}", wording.interval(each["value"]), each["verdict"]]
        rows.append([mark, str(each["version"]), each["created"], *figures, arrival])
    return "\n".join(table(rows))


DESCRIBERS: dict[str, Callable[[Summary], str]] = {
    "train": describe_rule,
    "evaluate": describe_rule,
    "score": describe_scores,
    "compare": describe_comparison,
    "report": lambda result: f"Written to {result['out']}",
    "retrain": describe_retraining,
    "registry": describe_registry,
    "simulate": describe_simulation,
    "reproduce": describe_reproduction,
}
