"""The question that a run answers, in words."""

from collections.abc import Iterator, Sequence

from itr_dask.intake.propensity import Propensity
from itr_dask.policy.schema import NO_FEATURE
from itr_dask.report import wording
from itr_dask.report.scale import points
from itr_dask.report.wording import listed
from itr_dask.results.rounding import moment
from itr_dask.results.summary import DataDescription, Scope

MOST_NAMED = 6


def question(
    data: DataDescription, features: Sequence[str], treatment: str, where: str | None
) -> str:
    scope, conditions = data.scope, [each for each in (where, data.scope.eligible) if each]
    who = "each patient" + (f" with {' and with '.join(conditions)}" if conditions else "")
    if scope.landmark:
        who += f" who is still free of the event at {moment(scope.landmark)}"
    choice = (
        f"arm of '{treatment}' ({listed(data.arms, 'or')})"
        if data.arms
        else f"dose of '{treatment}'"
    )
    if scope.then:
        choice += f", and then of {listed([f'{name!r}' for name in scope.then], 'and')},"
    goal = wording.outcome_name(data.outcome) + wording.costs(data, "net of")
    sentences = [
        f"Which {choice} is best for {who}, by {goal}?",
        f"The rule may use {_columns(features, 'features')}.",
        *_later_history(scope),
        *wording.bans(data),
        _substitutes(data),
        *(
            f"It may raise {_limit(scope, name, amount)} over arm {data.reference}."
            for name, amount in scope.limit.items()
        ),
        *_design(data),
        _population(data),
        _assumptions(data),
    ]
    return " ".join(filter(None, sentences))


def _later_history(scope: Scope) -> Iterator[str]:
    for treatment, new in scope.then.items():
        seen = [name for name in new if name not in scope.adjust]
        more = f", and {_columns(seen, 'columns')}" if seen else ""
        yield f"For '{treatment}' it may also use the arm before{more}."
    if scope.then:
        yield "Who faces a later decision is left as it was."


def _design(data: DataDescription) -> Iterator[str]:
    scope = data.scope
    if scope.treated_at:
        yield f"Whoever began later, by '{scope.treated_at}', counts as arm {data.reference}."
    if scope.origin:
        yield f"Times are in days from {scope.origin}."
    if scope.entry:
        yield (
            f"Patients came under observation at '{scope.entry}', and stand also for those who had "
            "the event before they could."
        )
    if scope.prevalence:
        yield (
            "The rows were sampled by their outcome, and are weighted to a population in which "
            f"{100 * scope.prevalence:.3g}% have it."
        )


def _limit(scope: Scope, name: str, amount: float) -> str:
    aside = f" ({points(amount)})" * (scope.further[name] == "chance")
    return f"the {scope.further[name]} of {name} by at most {amount:g}{aside}"


def _substitutes(data: DataDescription) -> str | None:
    """With two arms, that goes without saying."""
    if data.scope.forbid and data.scope.then:
        return "A fixed sequence gives an arm where it is allowed. In its name, / means 'or else'."
    if not data.scope.forbid or len(data.arms) == 2:
        return None
    instead = f"arm {data.reference}"
    if data.reference in data.scope.forbid:
        instead = f"the first of {listed(data.arms, 'and')} that they may"
    return f"Where one arm for all is estimated, those who may not get it get {instead}."


def _columns(names: Sequence[str], noun: str) -> str:
    if names == [NO_FEATURE.name]:
        return "no column"
    if len(names) <= MOST_NAMED:
        return listed(names, "and")
    return f"{len(names):,} {noun} ({', '.join(names[:3])}, …)"


def _population(data: DataDescription) -> str | None:
    subject = "The estimates, and so the limit," if data.scope.limit else "The estimates"
    if data.scope.instrument:
        return (
            f"{subject} are for compliers: those who take whichever arm '{data.scope.instrument}' "
            "steers them to. A value is their mean outcome."
        )
    if data.scope.estimand == "treated":
        others = (
            f"arm {data.arms[1]}" if len(data.arms) == 2 else f"another arm than {data.reference}"
        )
        return f"{subject} are for those who got {others}."
    if data.scope.estimand == "overlap":
        return f"{subject} count each patient as far as they could have got any arm."
    return None


def _assumptions(data: DataDescription) -> str:
    propensity, scope = Propensity.parse(data.propensity), data.scope
    hidden, assigned = (
        scope.adjust,
        f"'{scope.instrument}'" if scope.instrument else "the treatment",
    )
    assigned = "every treatment" if scope.then else assigned
    adjusted = "the history at each decision" if scope.then else "the features"
    adjusted += f" and for {_columns(hidden, 'more columns')}" if hidden else ""
    if propensity.constant:
        within = f" within each {listed(scope.strata, 'and')}" if scope.strata else ""
        claims = [f"{assigned} was randomized{within}"]
    elif propensity.columns:
        claims = ["the chances supplied are right, and leave out no confounder"]
    else:
        claims = ["no other confounder " + (f"of {assigned} " * bool(scope.instrument)) + "exists"]
    if data.unequal_shares:
        claims.append(f"the arms' ratio of {wording.ratio(data.unequal_shares)} was planned")
    if scope.instrument:
        claims += ["it changes the outcome only through the arm taken", "nobody defies it"]
    if scope.entry:
        claims.append("late entrants fared like similar early ones")
    if data.outcome.horizon or any("missing outcome" in why for why in data.rows_dropped):
        claims.append("patients whose outcome was not seen fared like similar ones")
    subject = (
        "They" if (scope.estimand or scope.instrument) and not scope.limit else "The estimates"
    )
    return f"{subject} adjust for {adjusted}, and assume that {', and that '.join(claims)}."
