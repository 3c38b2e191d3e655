"""What each command prints when it is not asked for JSON."""

from collections.abc import Callable

from itr_dask.report import wording
from itr_dask.report.wording import Summary


def describe_rule(summary: Summary) -> str:
    lines = wording.verdict(summary)
    if caution := wording.confounding(summary):
        lines.append(caution)
    if summary["verdict"]:
        direction = "lower" if summary["outcome"]["minimize"] else "higher"
        values = {"the rule": summary["value"]}
        values |= {f"arm {arm}": value for arm, value in summary["arm_values"].items()}
        rows = [["If everyone got", f"{wording.outcome_name(summary)} ({direction} is better)"]]
        rows += [[name, wording.interval(value)] for name, value in values.items()]
        lines += ["", *table(rows), ""]
        lines.append(f"Intervals are at 95%. The rule was tested on {_tested(summary)}.")
    lines += [f"The rule sends {wording.shares(summary)}.", _data(summary), _method(summary)]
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
    return f"Method: {summary['method']}" + (f" ({params})." if params else ".")


def table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in rows]


def describe_scores(result: Summary) -> str:
    return f"Scored {result['rows']:,} rows: {wording.shares(result)}.\nWritten to {result['out']}"


def describe_simulation(result: Summary) -> str:
    return f"Wrote {result['rows']:,} rows in {result['partitions']} partitions to {result['out']}"


DESCRIBERS: dict[str, Callable[[Summary], str]] = {
    "train": describe_rule,
    "evaluate": describe_rule,
    "score": describe_scores,
    "simulate": describe_simulation,
}
