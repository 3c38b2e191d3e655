"""Does a course of treatment have enough rows along each path, and does its gain stand?"""

from collections.abc import Iterator

from itr_dask.diagnostics.check import POSITIVITY_RANK, VERDICT_RANK, Evidence, check
from itr_dask.diagnostics.independence import FEW_EVENTS, FEW_ROWS, SMALL_SAMPLE
from itr_dask.diagnostics.influence import DOMINANT_WEIGHTS, FEWEST_EFFECTIVE_ROWS
from itr_dask.diagnostics.overlap import LEAST_EFFECTIVE, POOR_OVERLAP
from itr_dask.diagnostics.positivity import NO_OVERLAP
from itr_dask.diagnostics.verdict import FEWEST_DEPARTURES, gain_stands, unsupported_gain
from itr_dask.evaluation.regime_value import RegimeAssessment, Rivalry
from itr_dask.notices import Notice
from itr_dask.nuisance import FEWEST_UNITS
from itr_dask.problems import quoted
from itr_dask.results.stages import PathOverlap

REGIME = "the regime"


@check(POSITIVITY_RANK + 5, per="course")
def check_paths(evidence: Evidence) -> Iterator[Notice]:
    """With the thresholds of a single arm. A thin path is grave only if the verdict turns on it."""
    if not (found := evidence.assessed(RegimeAssessment)):
        return
    named = {f"the sequence '{label}'": each for label, each in found.overlap.items()}
    paths = {REGIME: found.own_overlap} | named
    chief = REGIME, f"the sequence '{found.estimates.best_action}'"
    if empty := [name for name, each in paths.items() if each.rows < FEWEST_UNITS]:
        yield Notice(NO_OVERLAP if {*chief} & {*empty} else POOR_OVERLAP, _unfollowed(empty))
    paths = {name: each for name, each in paths.items() if name not in empty}
    uneven = {n: e for n, e in paths.items() if e.effective_rows < LEAST_EFFECTIVE * e.rows}
    few = {
        n: e for n, e in uneven.items() if n in chief and e.effective_rows < FEWEST_EFFECTIVE_ROWS
    }
    if uneven:
        yield Notice(DOMINANT_WEIGHTS if few else POOR_OVERLAP, _uneven(few or uneven))
    if small := {name: each for name, each in paths.items() if _is_small(each)}:
        yield Notice(SMALL_SAMPLE, _small(small))


def _is_small(path: PathOverlap) -> bool:
    return path.effective_rows < FEW_ROWS or (path.events is not None and path.events < FEW_EVENTS)


@check(VERDICT_RANK + 1, per="course")
def check_regime_gain(evidence: Evidence) -> Iterator[Notice]:
    found = evidence.assessed(RegimeAssessment)
    if found and gain_stands(evidence) and (why := doubt_about(found.overall)):
        yield unsupported_gain(why)


def doubt_about(rivalry: Rivalry) -> str | None:
    """Why a gain over every rival may not be real, if it may not."""
    labels, rows = list(rivalry.standing.gain_over), rivalry.departures
    if rows.min() < FEWEST_DEPARTURES:
        return f"only {rows.min()} tested rows tell the regime from '{labels[rows.argmin()]}'"
    if weak := [label for label, e in zip(labels, rivalry.supported, strict=True) if e.low <= 0]:
        return (
            f"its gain over {quoted(weak)} rests on rows that almost never receive some arm, where "
            "the outcome models are guessing"
        )
    return None


def _others(count: int) -> str:
    return f" (likewise {count - 1} more)" * (count > 1)


def _unfollowed(names: list[str]) -> str:
    return (
        f"Hardly any row with an outcome followed {names[0]}{_others(len(names))}, so its value is "
        "a guess. If an arm cannot follow another, say so with --forbid. Otherwise merge arms, or "
        "give fewer decisions."
    )


def _uneven(paths: dict[str, PathOverlap]) -> str:
    name = min(paths, key=lambda each: paths[each].effective_rows)
    return (
        f"The weights multiply along a path: the {paths[name].rows:,} rows that followed {name} "
        f"count as {paths[name].effective_rows:,.0f}{_others(len(paths))}. That estimate leans on "
        "the outcome models, and its interval may be too narrow."
    )


def _small(paths: dict[str, PathOverlap]) -> str:
    name = min(paths, key=lambda each: paths[each].effective_rows)
    own = paths[name]
    rarer = "" if own.events is None else f", and {own.events} of them had the rarer outcome"
    return (
        f"The intervals are rough, and may be too narrow: the rows that followed {name} count as "
        f"only {own.effective_rows:,.0f}{rarer}{_others(len(paths))}."
    )
