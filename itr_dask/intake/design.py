"""Which parts of a study's design go together, and what each needs."""

from collections.abc import Sequence

from itr_dask.intake.propensity import Propensity
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions
from itr_dask.problems import InputError, quoted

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


def design_caveats(options: CohortOptions, further: Sequence[str]) -> list[Notice]:
    """What a design is taken to mean, where a user may well mean something else."""
    messages = []
    if options.prevalence and options.where:
        messages.append(
            "--prevalence is taken to hold among the rows that match --where. If it is that of "
            "the whole file's population, narrow the rows with --eligible instead."
        )
    if options.exposure and further:
        messages.append(
            f"Only the first outcome is a rate. If {quoted(further)} is a count too, an arm that "
            f"ends sooner will seem to lower it: divide it by '{options.exposure}' first."
        )
    if options.landmark and not options.treated_at:
        messages.append(
            f"'{options.treatment}' is taken to be the arm at the landmark. If it counts treatment "
            "that began later, the wait counts as a benefit: give --treated-at."
        )
    return [Notice("check-design", each) for each in messages]
