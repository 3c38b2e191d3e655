"""What `evaluate` takes over from training, unless the user says otherwise."""

from dataclasses import fields, replace
from typing import Any

from itr_dask.intake.propensity import Propensity
from itr_dask.intake.roles import REST
from itr_dask.model.rule import FittedRule
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions, EvaluateOptions, StudyOptions
from itr_dask.options.parsing import joined
from itr_dask.problems import InputError, quoted
from itr_dask.tables import Table
from itr_dask.values.labels import key


def options_for(
    rule: FittedRule, table: Table, options: EvaluateOptions
) -> tuple[CohortOptions, list[Notice]]:
    """The roles of training, unless the user gives others."""
    record, data = rule.record, rule.summary.data
    table = table.spelled_as([*rule.known.names, *filter(None, vars(record.roles).values())])
    optional: dict[str, Any] = {}
    notices = []
    for role in ("cluster", "weight"):
        given, trained = getattr(options, role), getattr(record.roles, role)
        optional[role] = given or (trained if trained in table.kinds else None)
        if trained and not optional[role]:
            message = (
                f"Training used the {role} column '{trained}', which is not here, so the estimates "
                f"do without. If this cohort has such a column, name it with --{role}."
            )
            notices.append(Notice("missing-role", message, [trained]))
    features = [name for name in record.schema.needed(table.kinds) if name in record.schema.names]
    adjust, exclude, unadjusted = _confounders(rule, table, options, features)
    design, undeclared = _design(rule, table, options)
    notices += unadjusted + undeclared + _inherited_direction(rule, options)
    # Where the chances are estimated, the strata of training are confounders like any other.
    strata = [] if design["strata"] else map(table.own_name, data.scope.strata)
    strata = [
        n
        for n in strata
        if n in table.kinds and n not in features and options.propensity.strip() == "estimate"
    ]
    adjust, exclude = [*adjust, *strata], [name for name in exclude if name not in strata]
    scope, minimize = data.scope, data.outcome.minimize and not data.outcome.measure
    eligible = [each for each in (scope.eligible, options.eligible) if each is not None]
    bans = [*scope.forbid.items(), *options.forbid.items()]
    event = options.event or (None if options.censored else record.roles.event)
    return CohortOptions(
        treatment=options.treatment or record.roles.treatment,
        outcome=options.outcome or record.roles.outcome,
        features=features,
        adjust=adjust,
        exclude=exclude,
        eligible=joined(eligible, "and") if eligible else None,
        forbid={arm: joined([text for own, text in bans if own == arm], "or") for arm, _ in bans},
        estimand=options.estimand or scope.estimand or "all",
        minimize=options.minimize or (minimize and not options.maximize),
        measure=data.outcome.measure or "mean-time",
        id=record.roles.id if record.roles.id in table.kinds else None,
        positive=options.positive or data.outcome.positives or data.outcome.positive,
        missing=_missing_by_role(rule, options) | options.missing,
        categorical=[*options.categorical, *(n for n in strata if table.kinds[n] == "number")],
        event=event,
        censored=options.censored or (None if options.event else record.roles.censored),
        event_codes=_or_trained(options.event_codes, data.outcome.event_codes if event else []),
        competing=_or_trained(options.competing, data.outcome.competing if event else []),
        missing_outcome=options.missing_outcome
        or ("zero" if data.outcome.blank_is_zero else "adjust"),
        horizon=record.options.get("horizon", data.outcome.horizon),
        landmark=scope.landmark,
        cost=data.costs,
        then=scope.then,
        **optional,
        **design,
        **{field.name: getattr(options, field.name) for field in fields(StudyOptions)},
    ), notices


def _design(
    rule: FittedRule, table: Table, options: EvaluateOptions
) -> tuple[dict[str, Any], list[Notice]]:
    roles, scope = rule.record.roles, rule.summary.data.scope
    design: dict[str, Any] = {"prevalence": options.prevalence or scope.prevalence}
    notices, propensity = [], Propensity.parse(options.propensity)
    if scope.prevalence and not options.prevalence:
        message = (
            f"The rows are weighted so that {scope.prevalence:.3g} of them have the outcome, as "
            "in training. If this population has another share, give it as --prevalence."
        )
        notices.append(Notice("check-design", message))
    if options.exposure and not roles.exposure:
        raise InputError("--exposure cannot be used with a rule that was not trained on rates.")
    for role in ("entry", "treated_at", "origin", "exposure", "instrument"):
        given, trained = getattr(options, role), getattr(roles, role)
        design[role] = given or (trained if trained in table.kinds else None)
        if trained and not design[role]:
            notices.append(_lacking_design(role, [trained], propensity.constant))
    design["strata"] = options.strata
    if propensity.kind == "randomized" and not options.strata:
        if lacking := [name for name in scope.strata if table.own_name(name) not in table.kinds]:
            notices.append(_lacking_design("strata", lacking, is_trial=True))
        design["strata"] = [] if lacking else scope.strata
    return design, notices


def _lacking_design(role: str, columns: list[str], is_trial: bool) -> Notice:
    flag = f"--{role.replace('_', '-')}"
    start = f"Training had {quoted(columns)} as {flag}, which this cohort lacks"
    if role == "exposure":
        raise InputError(f"{start}. The rule is for rates, so name such a column.")
    # The checks can still find the others.
    is_grave = role in ("instrument", "treated_at") and not is_trial
    message = f"{start}. If it has that design too, the estimates are biased: give {flag}."
    return Notice("undeclared-design" if is_grave else "missing-role", message, columns)


def _confounders(
    rule: FittedRule, table: Table, options: EvaluateOptions, features: list[str]
) -> tuple[list[str], list[str], list[Notice]]:
    """Those of training that are here and those given, and the columns that `rest` must skip."""
    record, scope = rule.record, rule.summary.data.scope
    trained, given = (list(map(table.own_name, each)) for each in (scope.adjust, options.adjust))
    in_roles = {table.own_name(n) for n in filter(None, [options.outcome, *options.further])}
    adjust = [n for n in trained if n in table.kinds and n not in in_roles]
    adjust += [name for name in given if name not in features]
    others = [
        *record.options["exclude"],
        *vars(record.roles).values(),
        *scope.further,
        *scope.strata,
        rule.summary.versus,
    ]
    others = [table.own_name(name) for name in others if name]
    exclude = [
        n for n in others if n in table.kinds and n not in (*adjust, *features) and REST in adjust
    ]
    lacking = [name for name in trained if name not in table.kinds]
    message = (
        f"Training adjusted for {quoted(lacking)}, which this cohort lacks, so the estimates may "
        "be confounded. Add them or, in a trial, give --propensity randomized."
    )
    is_biased = lacking and options.propensity.strip() == "estimate"
    return adjust, exclude, [Notice("left-out-confounder", message, lacking)] if is_biased else []


def _inherited_direction(rule: FittedRule, options: EvaluateOptions) -> list[Notice]:
    trained, given = rule.summary.data.outcome, options.outcome
    if (
        not given
        or key(given) == key(trained.column)
        or options.minimize
        or options.maximize
        or trained.measure
    ):
        return []
    better, flag = ("lower", "--maximize") if trained.minimize else ("higher", "--minimize")
    message = (
        f"A {better} '{given}' counts as better, only because that was so for '{trained.column}' "
        f"in training. If it is the other way round, the gain and the verdict are wrong: give "
        f"{flag}. To confirm it, give {'--minimize' if trained.minimize else '--maximize'}."
    )
    return [Notice("outcome-direction", message, [given])]


def with_further_outcomes(
    rule: FittedRule, table: Table, options: EvaluateOptions
) -> tuple[EvaluateOptions, list[Notice]]:
    """Those of training too, unless they now have another role."""
    scope, own = rule.summary.data.scope, table.own_name
    taken = {own(n) for n in filter(None, [options.outcome, options.event, options.censored])}
    here = [name for name in scope.further if own(name) in table.kinds and own(name) not in taken]
    limit = {own(name): scope.limit[name] for name in here if name in scope.limit}
    options = replace(
        options,
        also=[*here, *options.also],
        limit=limit | {own(name): amount for name, amount in options.limit.items()},
        negative_control=[
            *(n for n in here if n in scope.negative_control),
            *options.negative_control,
        ],
    )
    lacking = [name for name in scope.further if own(name) not in table.kinds]
    unchecked = " So its limit is not checked." * any(name in scope.limit for name in lacking)
    message = f"Training had the further outcome {quoted(lacking)}, which is not here.{unchecked}"
    return options, [Notice("missing-role", message, lacking)] if lacking else []


def _missing_by_role(rule: FittedRule, options: EvaluateOptions) -> dict[str, list[str]]:
    """A column that takes over a role has the codes of the one that had it in training."""
    missing = {key(name): codes for name, codes in rule.record.recoding.missing.items()}
    columns = ((getattr(options, role, None), old) for role, old in vars(rule.record.roles).items())
    return {new: missing[key(old)] for new, old in columns if new and old and key(old) in missing}


def _or_trained(given: list[str] | None, trained: list[str]) -> list[str]:
    return trained if given is None else given
