"""The question that a run answers, in words."""

from collections.abc import Sequence

from itr_dask.intake.propensity import Propensity
from itr_dask.report import wording
from itr_dask.report.wording import listed
from itr_dask.results.summary import DataDescription, Scope

MOST_NAMED = 6


def question(
    data: DataDescription, features: Sequence[str], treatment: str, where: str | None
) -> str:
    scope, conditions = data.scope, [each for each in (where, data.scope.eligible) if each]
    who = "each patient" + (f" with {' and with '.join(conditions)}" if conditions else "")
    choice = (
        f"arm of '{treatment}' ({listed(data.arms, 'or')})"
        if data.arms
        else f"dose of '{treatment}'"
    )
    goal = wording.outcome_name(data.outcome) + wording.costs(data, "net of")
    sentences = [
        f"Which {choice} is best for {who}, by {goal}?",
        f"The rule may use {_columns(features, 'features')}.",
        *wording.bans(data),
        _substitutes(data),
        *(
            f"It may raise {_limit(scope, name, amount)} over arm {data.reference}."
            for name, amount in scope.limit.items()
        ),
        _population(data),
        _assumptions(data),
    ]
    return " ".join(filter(None, sentences))


def _limit(scope: Scope, name: str, amount: float) -> str:
    points = f" ({100 * amount:g} percentage points)" * (scope.further[name] == "chance")
    return f"the {scope.further[name]} of {name} by at most {amount:g}{points}"


def _substitutes(data: DataDescription) -> str | None:
    """With two arms, that goes without saying."""
    if not data.scope.forbid or len(data.arms) == 2:
        return None
    instead = f"arm {data.reference}"
    if data.reference in data.scope.forbid:
        instead = f"the first of {listed(data.arms, 'and')} that they may"
    return f"Where one arm for all is estimated, those who may not get it get {instead}."


def _columns(names: Sequence[str], noun: str) -> str:
    if len(names) <= MOST_NAMED:
        return listed(names, "and")
    return f"{len(names):,} {noun} ({', '.join(names[:3])}, …)"


def _population(data: DataDescription) -> str | None:
    subject = "The estimates, and so the limit," if data.scope.limit else "The estimates"
    if data.scope.estimand == "treated":
        others = (
            f"arm {data.arms[1]}" if len(data.arms) == 2 else f"another arm than {data.reference}"
        )
        return f"{subject} are for those who got {others}."
    if data.scope.estimand == "overlap":
        return f"{subject} count each patient as far as they could have got any arm."
    return None


def _assumptions(data: DataDescription) -> str:
    propensity, hidden = Propensity.parse(data.propensity), data.scope.adjust
    adjusted = "the features" + (f" and for {_columns(hidden, 'more columns')}" if hidden else "")
    if propensity.constant:
        design = "the treatment was randomized"
    elif propensity.columns:
        design = "the chances supplied are right, and leave out no confounder"
    else:
        design = "no other confounder exists"
    lost = data.outcome.horizon or any("missing outcome" in why for why in data.rows_dropped)
    gaps = ", and that patients whose outcome was not seen fared like similar ones" * bool(lost)
    subject = "They" if data.scope.estimand and not data.scope.limit else "The estimates"
    return f"{subject} adjust for {adjusted}, and assume that {design}{gaps}."
