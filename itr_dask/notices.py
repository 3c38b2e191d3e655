"""Warnings: their codes, and how much each matters. docs/warnings.md explains every code."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from itr_dask.problems import printable, quoted

Severity = Literal["grave", "caution", "note"]

# Grave: the estimates may be wrong by more than their intervals say. Caution: they hold, within a
# limit that the reader should know. Note: how the data was read.
_CODES: dict[Severity, str] = {
    "grave": """
        blank-outcomes cluster-confounding competing-event dominant-weights duplicate-rows
        few-events left-out-confounder level-confounding no-overlap not-randomized
        outcome-never-seen possible-leak propensity-mismatch repeated-patients
        residual-confounding reversed-event-flag rule-untrusted start-stop-rows training-rows
        wild-dose wild-outcome dose-units
    """,
    "caution": """
        column-absent date-format encoding-guessed gain-unsupported heavy-censoring id-confounder
        imbalance merged-outcome missing-code missing-outcomes missing-role mixed-types
        newly-missing no-details not-logged out-of-range poor-overlap precision-lost repeated-id
        risk-direction rule-changed rule-unproven rule-unvalidated small-sample thin-levels
        total-row trimmed unclear-event-flag unseen-category unsupported-rows welch-unreliable
        nested-column sharp-response unfinished-write wide-interval
    """,
    "note": """
        approximate-intervals duration-days empty-rows feature-left-out few-departures files-skipped
        id-as-feature merged-labels method-left-out no-rows number-format row-names sheets-skipped
        small-subgroups text-as-numbers title-skipped unmatched-code unnamed-column
    """,
}
SEVERITY = {code: severity for severity, codes in _CODES.items() for code in codes.split()}
# Of the warnings that share a code, only so many are spelled out.
MOST_MESSAGES = 2


@dataclass(frozen=True)
class Notice:
    """A warning. The message is for people: logic reads the other fields."""

    code: str
    message: str
    columns: Sequence[str] = ()
    severity: Severity = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "severity", SEVERITY.get(self.code, "caution"))


def standing(notices: Iterable[Notice], accepted: Collection[str]) -> list[Notice]:
    """The grave warnings that the user has not accepted. With none, a result is trusted."""
    return [each for each in notices if each.severity == "grave" and each.code not in accepted]


def grouped(notices: Iterable[Notice]) -> list[Notice]:
    """One warning for each code, the gravest first."""
    by_code: dict[str, list[Notice]] = {}
    for notice in notices:
        if notice not in (alike := by_code.setdefault(notice.code, [])):
            alike.append(notice)
    return sorted(map(_merged, by_code.values()), key=lambda n: list(_CODES).index(n.severity))


def _merged(alike: list[Notice]) -> Notice:
    message = " ".join(each.message for each in alike[:MOST_MESSAGES])
    if rest := alike[MOST_MESSAGES:]:
        others = quoted(column for each in rest for column in each.columns)
        message += f" Likewise {others}." if others else f" There are {len(rest)} more like this."
    columns = dict.fromkeys(column for each in alike for column in each.columns)
    return replace(alike[0], message=message, columns=list(columns))


def warn(notices: Iterable[Notice]) -> None:
    """How the Python API shows warnings. The command line prints them instead."""
    for notice in grouped(notices):
        warnings.warn(printable(f"[{notice.code}] {notice.message}"), UserWarning, stacklevel=3)
