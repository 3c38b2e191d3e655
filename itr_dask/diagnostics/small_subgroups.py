"""Which subgroups were too small to estimate, or may differ only by a ban?"""

from collections.abc import Iterator

from itr_dask.diagnostics.check import Evidence, check
from itr_dask.evaluation import Assessment
from itr_dask.evaluation.subgroups import FEWEST_ON_ARM
from itr_dask.notices import Notice, declare
from itr_dask.problems import quoted
from itr_dask.results import SMALLEST_GROUP

SMALL_SUBGROUPS = declare("small-subgroups", "note")
BAN_IN_SUBGROUPS = declare("ban-in-subgroups", "note")


@check(800, only="arm")
def check_subgroups(evidence: Evidence) -> Iterator[Notice]:
    assessment, arms = evidence.assessed(Assessment), evidence.info.groups
    for column, found in assessment.subgroups.items() if assessment else ():
        thin = [group.level for group in found.groups if len(group.effects) < arms - 1]
        if found.rows_not_shown:
            message = f"Groups of '{column}' with under {SMALLEST_GROUP} rows are not shown."
            yield Notice(SMALL_SUBGROUPS, message, [column])
        if thin:
            message = (
                f"In '{column}', an arm has under {FEWEST_ON_ARM} rows in {quoted(thin)} that may "
                "get it, so its effect there is not estimated."
            )
            yield Notice(SMALL_SUBGROUPS, message, [column])
    if assessment and assessment.subgroups and evidence.study.schema.restrictions.forbidden:
        message = (
            "An arm's effect counts as zero for those who may not get it. So a subgroup with more "
            "such patients has a smaller effect, and the groups may differ for that reason alone."
        )
        yield Notice(BAN_IN_SUBGROUPS, message)
