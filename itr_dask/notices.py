"""Warnings: their codes, and how much each matters. docs/warnings.md explains every code."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from itr_dask.problems import InputError, printable, quoted, suggestion

Severity = Literal["grave", "caution", "note"]

# Grave: the estimates may be wrong by more than their intervals say. Caution: they hold, within a
# limit that the reader should know. Note: how the data was read.
SEVERITIES: tuple[Severity, ...] = ("grave", "caution", "note")
# These are about reading, fitting and scoring. Each check in `diagnostics` declares its own.
_CODES: dict[Severity, str] = {
    "grave": "left-out-confounder rule-untrusted",
    "caution": """
        check-design
        column-absent date-format encoding-guessed merged-outcome missing-outcomes missing-role
        mixed-types nested-column newly-missing no-details not-logged not-reported other-population
        out-of-range outcome-direction precision-lost repeated-id risk-direction rule-changed
        rule-unproven rule-unvalidated short-of-memory too-large total-row undecided-rows
        unfinished-write unmatched-condition unseen-category unsupported-rows unused-confounder
        usual-care welch-unreliable
    """,
    "note": """
        approximate-intervals duration-days empty-rows feature-left-out few-checks files-skipped
        id-as-feature ineligible-rows merged-labels method-left-out no-rows number-format row-names
        sheets-skipped text-as-numbers title-skipped unmatched-code unnamed-column
    """,
}
SEVERITY = {code: severity for severity, codes in _CODES.items() for code in codes.split()}
# Of the warnings that share a code, only so many are spelled out.
MOST_MESSAGES = 2
# More for the codes that many checks share, since each has its own remedy.
SHARED_CODES, MOST_SHARED_MESSAGES = ("check-design", "undeclared-design"), 6


@dataclass(frozen=True)
class Notice:
    """A warning. The message is for people: logic reads the other fields."""

    code: str
    message: str
    columns: Sequence[str] = ()
    # Given only for a stored warning, whose check may not have been imported.
    severity: Severity = "caution"

    def __post_init__(self) -> None:
        object.__setattr__(self, "severity", SEVERITY.get(self.code, self.severity))


def declare(code: str, severity: Severity) -> str:
    assert code not in SEVERITY
    SEVERITY[code] = severity
    return code


def standing(notices: Iterable[Notice], accepted: Collection[str]) -> list[Notice]:
    """The grave warnings that the user has not accepted. With none, a result is trusted."""
    return [each for each in notices if each.severity == "grave" and each.code not in accepted]


def require_codes(accepted: Iterable[str]) -> None:
    """The checks must have been imported."""
    for code in accepted:
        if code not in SEVERITY:
            raise InputError(f"--accept: '{code}' is no warning code. {suggestion(code, SEVERITY)}")


def require_trusted(notices: Iterable[Notice], accepted: Collection[str]) -> None:
    if grave := grouped(standing(notices, accepted)):
        causes = " ".join(f"[{each.code}] {each.message}" for each in grave)
        raise InputError(f"--strict gives no recommendations that are not trusted. {causes}")


def grouped(notices: Iterable[Notice]) -> list[Notice]:
    """One warning for each code, the gravest first."""
    by_code: dict[str, list[Notice]] = {}
    for notice in notices:
        if notice not in (alike := by_code.setdefault(notice.code, [])):
            alike.append(notice)
    return sorted(map(_merged, by_code.values()), key=lambda n: SEVERITIES.index(n.severity))


def _merged(alike: list[Notice]) -> Notice:
    most = MOST_SHARED_MESSAGES if alike[0].code in SHARED_CODES else MOST_MESSAGES
    message = " ".join(each.message for each in alike[:most])
    if rest := alike[most:]:
        others = quoted(column for each in rest for column in each.columns)
        message += f" Likewise {others}." if others else f" There are {len(rest)} more like this."
    columns = dict.fromkeys(column for each in alike for column in each.columns)
    return replace(alike[0], message=message, columns=list(columns))


def warn(notices: Iterable[Notice]) -> None:
    """How the Python API shows warnings. The command line prints them instead."""
    for notice in grouped(notices):
        warnings.warn(printable(f"[{notice.code}] {notice.message}"), UserWarning, stacklevel=3)
