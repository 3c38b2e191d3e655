"""Which parts of a study's design go together, and what each needs."""

from itr_dask.intake.propensity import Propensity
from itr_dask.options import CohortOptions
from itr_dask.problems import InputError

# Each option, and those that it cannot be used with.
_CONFLICTS = {
    "exposure": ("horizon", "prevalence", "instrument"),
    "prevalence": ("horizon",),
    "instrument": ("horizon", "forbid"),
}


def require_coherent_design(options: CohortOptions) -> None:
    for name, others in _CONFLICTS.items():
        for other in others:
            if getattr(options, name) and getattr(options, other):
                timed = f"a censored time (--{'censored' if options.censored else 'event'})"
                named = timed if other == "horizon" else f"--{other}"
                raise InputError(f"--{name} cannot be used with {named}.")
    if options.instrument and options.estimand != "all":
        raise InputError("--estimand cannot be used with --instrument: it is always the compliers.")
    if options.strata and Propensity.parse(options.propensity).kind != "randomized":
        raise InputError(
            "--strata is for a trial: give --propensity randomized too. Otherwise name those "
            "columns in --adjust, and numbered ones in --categorical."
        )
    for name in ("entry", "landmark"):
        if getattr(options, name) and not options.horizon:
            raise InputError(f"--{name} is for a censored time: give --event and --horizon too.")
    if options.treated_at and not options.landmark:
        raise InputError(
            "--treated-at needs --landmark: the time by which treatment must have begun."
        )
    if options.origin and not (options.horizon or options.exposure):
        raise InputError("--origin is for times: give --event and --horizon, or --exposure.")
