"""What a scorer recommends, as the outputs of a query."""

from collections.abc import Sequence
from functools import singledispatch

import numpy as np

from itr_dask.model.arm_scoring import ArmScorer
from itr_dask.model.dose_scoring import DoseScorer
from itr_dask.model.scoring import RECOMMENDED, Scorer
from itr_dask.policy.advice import merits_of
from itr_dask.problems import InputError
from itr_dask.sql.dialects import Dialect, literal
from itr_dask.sql.doses import dose
from itr_dask.sql.inputs import Inputs
from itr_dask.sql.models import Models, expit
from itr_dask.sql.query import (
    FALSE,
    NEVER,
    Query,
    above,
    all_of,
    any_of,
    at_least,
    case,
    greatest,
    total,
)
from itr_dask.tables.recoding import Recoding
from itr_dask.tables.where.tokens import Tokens

# PostgreSQL allows 1,664.
MOST_COLUMNS = 1_600
# The recommendation, the scores by name, and the tests that withhold the first.
Outputs = tuple[str, dict[str, str], list[str]]


def scoring_query(
    scorer: Scorer, recoding: Recoding, dialect: Dialect, table: str, copied: Sequence[str]
) -> str:
    query = Query(dialect)
    models = Models(query, inputs := Inputs(query, scorer.schema, recoding))
    given = scorer.schema.restrictions
    for text in filter(None, [given.eligible, *given.forbidden.values()]):
        _refuse_today(text)
    eligible = [inputs.holds(scorer.conditions.eligible)] if scorer.conditions.eligible else []
    allowed = {
        arm: query.let(f"COALESCE({inputs.holds(condition.opposite())}, FALSE)")
        for arm, condition in scorer.conditions.forbidden.items()
    }
    may_get = [allowed.get(arm, "TRUE") for arm in scorer.schema.arms.labels]
    recommended, scores, flaws = _outputs(scorer, models, may_get)
    tests = filter(None, [scorer.conditions.eligible, *scorer.conditions.forbidden.values()])
    is_sound = f"NOT COALESCE({inputs.is_refused(tests)}, FALSE)"
    admitted = query.let(all_of([*eligible, any_of(may_get), is_sound]))
    flaws = [*_unfamiliar(scorer, inputs), *flaws] if scorer.withholds else []
    is_given = all_of([admitted, f"NOT COALESCE({any_of(flaws)}, FALSE)"])
    outputs = {name: query.column(name) for name in copied}
    outputs[RECOMMENDED] = case([(is_given, recommended)])
    outputs |= {name: case([(admitted, score)]) for name, score in scores.items()}
    text, columns = query.select(outputs, table)
    if len(text) > dialect.most_characters or columns > MOST_COLUMNS:
        remedy = "Export the simple rule with --simple, or score" if scores else "Score"
        raise InputError(
            f"This rule is too large for {dialect.name}: its query has {len(text):,} characters "
            f"and {columns:,} columns in one step, and the limits are {dialect.most_characters:,} "
            f"and {MOST_COLUMNS:,}. {remedy} with itr score."
        )
    return text


def _refuse_today(condition: str) -> None:
    tokens = Tokens(condition)
    while tokens.next.group != "end":
        if tokens.accept("today"):
            raise InputError(
                f"The condition '{condition}' cannot be exported, since 'today' would stay the day "
                "of the export. Train with a fixed date, or with a column of days elapsed."
            )
        tokens.take()


@singledispatch
def _outputs(scorer: Scorer, models: Models, may_get: list[str]) -> Outputs:
    raise TypeError(f"No SQL for {type(scorer).__name__}")


@_outputs.register
def _doses(scorer: DoseScorer, models: Models, may_get: list[str]) -> Outputs:
    none = models.query.dialect.cast("NULL", "DOUBLE")
    return none if scorer.abstains else dose(models, scorer.policy, scorer.single_dose), {}, []


@_outputs.register
def _arms(scorer: ArmScorer, models: Models, may_get: list[str]) -> Outputs:
    query, arms, number = models.query, scorer.schema.arms, models.query.dialect.number
    scores = models.decision(scorer.policy.decision) if scorer.tree is None else []
    merits = scores
    if scorer.order:
        reference, *others = merits_of(scorer.order, len(arms.labels))
        merits = [number(each - reference) for each in others]
    elif scorer.tree is not None:
        wanted = query.let(models.tree(scorer.tree))
        merits = [case([(f"{wanted} = {arm}", "1")], "0") for arm in range(1, len(arms.labels))]
    merits = [
        query.let(case([(allowed, merit)], number(NEVER)))
        for allowed, merit in zip(may_get, [number(0), *merits], strict=True)
    ]
    values = list(map(scorer.label, range(len(arms.labels))))
    labels = [query.text(each) if arms.kind == "text" else str(each).upper() for each in values]
    labels = list(map(number, values)) if arms.kind == "number" else labels
    recommended = case(zip(merits, labels, strict=True), of=greatest(merits))
    named = dict(zip((name for name, _ in scorer.columns()[1:]), scores, strict=False))
    return recommended, named, _lacking_arms(scorer, models, may_get) if scorer.withholds else []


def _lacking_arms(scorer: ArmScorer, models: Models, may_get: list[str]) -> list[str]:
    assert scorer.details
    let, least = models.query.let, scorer.details.support.least_propensities
    odds = models.decision(scorer.details.propensity)
    chances = [let(f"GREATEST({expit(each)}, 1e-9)") for each in odds]
    return [
        f"({allowed} AND {chance} / {total(chances)} <= {literal(bound)})"
        for allowed, chance, bound in zip(may_get, chances, least, strict=True)
    ]


def _unfamiliar(scorer: Scorer, inputs: Inputs) -> list[str]:
    familiar, found = scorer.familiar, []
    for index, (low, high) in enumerate(familiar.ranges.T.tolist()):
        value = inputs.feature(index)
        found.append(inputs.is_unseen(index) if familiar.is_closed[index] else FALSE)
        found += [f"{value} IS NULL"] * bool(familiar.never_missing[index])
        found += [f"NOT {at_least(value, low)}", above(value, high)] * (
            index in familiar.support.bounded
        )
    for region in familiar.support.empty:
        ends = [(inputs.feature(e.feature), _single(e.low), _single(e.high)) for e in region]
        found.append(all_of(f"{above(v, low)} AND NOT {above(v, high)}" for v, low, high in ends))
    known = (each for each in scorer.schema.restrictions.columns if each.level_shares)
    return [*found, *(f"NOT ({inputs.means(each.name, each.levels)})" for each in known)]


def _single(value: float) -> float:
    return float(np.float32(value))
