"""How long the stages of a training job take beside each other, for its estimate of the time left.

They come from `benchmarks.beyond_memory`, but for gaps, censoring and a fit with no search, which
are estimates.
"""

from itr_dask.cohort.course import SIMPLE, TESTED
from itr_dask.evaluation.plans import Plans
from itr_dask.intake.study import Study
from itr_dask.options import TrainOptions
from itr_dask.runtime.progress import expect
from itr_dask.search import Space


def expect_training(study: Study, options: TrainOptions, space: Space) -> None:
    info, boosts, searches = study.info, space.method.boosts_all, len(space.settings) > 1
    # Where their errors can bias an estimate, the models get all the rows.
    adjusts = info.estimates_propensities or info.outcome.has_gaps
    # Without a search, trees get every feature, and validation fits them once more.
    rules = 20 * (1 + options.validate) if boosts and not searches else 8 if boosts else 6
    plan = {
        "survey": 1,
        "load": 1,
        "assignment": 3 * info.estimates_propensities * (info.groups - 1),
        "gaps": 3 * info.outcome.has_gaps,
        "censoring": 6 * bool(options.horizon),
        "outcome": (12 if adjusts else 0.5) * options.validate * (1 + len(info.further)),
        "search": 80 * searches * min(info.effort.searched_rows / info.effort.rows, 1),
        "final": rules,
        "comparison": rules * (info.hides and options.validate and not options.limit),
        "checks": 2,
    }
    if info.course:
        # Each earlier decision has an outcome model for every way to go on from it.
        once = {stage: plan.pop(stage) for stage in ("survey", "load", "gaps")}
        plans = Plans(info.course, (TESTED, SIMPLE))
        stages = {
            f"stage {k}": sum(plan.values()) + plan["outcome"] * (len(plans.from_stage(k + 1)) - 1)
            for k in reversed(range(len(info.course)))
        }
        plan = once | stages
    is_one_fit = boosts and not space.method.by_arm and (searches or not options.validate)
    expect({stage: share for stage, share in plan.items() if share}, ("final",) * is_one_fit)
