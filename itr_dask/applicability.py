"""Which options suit a choice among arms, and which a dose."""

from dataclasses import fields

from itr_dask.cohort.propensity import Propensity
from itr_dask.options import Options, StudyOptions, flag_of
from itr_dask.problems import InputError

_FITTING = ("method", "param", "tune", "folds")
_ARMS = ("reference", "cost", "clip", "trim", "subgroups", "versus")
_FOLLOW_UP = ("event", "censored", "event_codes", "competing", "horizon", "measure")
_SCORING = ("budget", "details", "explain")
ONLY_FOR_ARMS = (*_FITTING, *_ARMS, *_FOLLOW_UP, *_SCORING)
ONLY_FOR_DOSES = ("dose_range", "dose_step")


def require_fit_for(options: Options, doses: bool) -> None:
    """Refuse what does not apply to this kind of treatment."""
    given = {
        each.name: flag_of(each)
        for each in fields(options)
        if getattr(options, each.name) not in (each.default, [], {})
    }
    unfit = ONLY_FOR_ARMS if doses else ONLY_FOR_DOSES
    if flags := [given[name] for name in unfit if name in given]:
        needs = "cannot be used with doses" if doses else "can be used only with --dose"
        raise InputError(f"{' and '.join(flags)} {needs}.")
    if "dose" in given and not doses:
        raise InputError("--dose was given, but this rule chooses among arms. Check the model.")
    if doses and isinstance(options, StudyOptions):
        kind = Propensity.parse(options.propensity).kind
        if kind not in ("estimate", "randomized"):
            raise InputError("With doses, --propensity must be estimate or randomized.")
