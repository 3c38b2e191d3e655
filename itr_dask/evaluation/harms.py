"""Does the rule, and does each single arm, keep to the limits on further outcomes?"""

from itr_dask.cohort import Cohort
from itr_dask.evaluation.aipw import gains
from itr_dask.evaluation.means import average
from itr_dask.results import Interval
from itr_dask.results.estimates import Further

# A limit counts as met if the estimate lies so many standard errors below it. At zero, the truth
# would pass the limit by a standard error in one run of six; see benchmarks/question.py.
SAFETY = 0.5


def arms_over(found: Further, amount: float) -> list[str]:
    return [arm for arm, each in found.effects.items() if each.estimate + SAFETY * each.se > amount]


def excess(scored: Cohort, name: str) -> Interval:
    """Under the rule, over the reference arm."""
    rows = scored.about(name)
    return average(rows, lambda block: gains(block)[:, :1]).interval(0, rows.info.outcome.unit)
