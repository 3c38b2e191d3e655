"""Do two versions answer the same question?"""

from itr_dask.intake.conditions import Conditions
from itr_dask.model.rule import FittedRule
from itr_dask.values.labels import key

_DESIGN = ("strata", "entry", "treated_at", "prevalence", "instrument")


def changed_question(old: FittedRule, new: FittedRule) -> list[str]:
    """The flags in which they differ."""
    before, after = _asked(old), _asked(new)
    changed = [flag for flag in before if before[flag] != after[flag]]
    # With `rest`, the same flag can hide other columns.
    has_moved = any(
        {*map(key, one.summary.data.scope.adjust)} & {*map(key, other.summary.rule.features)}
        for one, other in ((old, new), (new, old))
    )
    scope, references = new.summary.data.scope, {key(r.summary.data.reference) for r in (old, new)}
    # A limit counts from the reference, and the treated are those who did not get it.
    has_new_base = len(references) > 1 and bool(scope.limit or scope.estimand == "treated")
    return changed or ["--features"] * has_moved + ["--reference"] * has_new_base


def _asked(rule: FittedRule) -> dict[str, object]:
    """By meaning, so that order and spacing do not count."""
    scope = rule.summary.data.scope
    conditions = [Conditions.of(each.record.schema.restrictions) for each in rule.stages]
    return {
        "--adjust": {*map(key, rule.record.options.get("adjust", ()))},
        "--eligible": conditions[0].eligible,
        "--forbid": [{key(arm): ban for arm, ban in each.forbidden.items()} for each in conditions],
        "--then": [(key(name), {*map(key, own)}) for name, own in scope.then.items()],
        "--estimand": scope.estimand,
        "--landmark": scope.landmark,
        # A column may be renamed and a share updated, but a design must not be forgotten.
        **{f"--{name.replace('_', '-')}": bool(getattr(scope, name)) for name in _DESIGN},
        "--limit": {key(name): amount for name, amount in scope.limit.items()},
        "--negative-control": {*map(key, scope.negative_control)},
        "--also": {
            key(n) for n in scope.further if n not in (*scope.limit, *scope.negative_control)
        },
    }
