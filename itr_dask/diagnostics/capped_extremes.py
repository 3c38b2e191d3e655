"""Are the scores sized for the bulk of a heavy-tailed outcome alone?"""

from itr_dask.diagnostics.check import Evidence, check
from itr_dask.notices import Notice, declare

CAPPED_EXTREMES = declare("capped-extremes", "caution")


@check(810, only="arm", per="stage")
def check_capped_extremes(evidence: Evidence) -> list[Notice]:
    if not evidence.rule or "extremes" not in (evidence.rule.members or ()):
        return []
    column = evidence.roles.outcome
    form = ", once weighted for the confounders or the offer," * evidence.info.learns_from_scores
    if evidence.info.has_later_stages:
        form = ", as the later rules would make it,"
    message = (
        f"'{column}'{form} has a few extreme values, which the rule was kept from following. "
        "Where the effect lies partly in them, as with costs, the true benefit can differ between "
        "patients up to 3 times as much as the scores do. Use the scores to rank patients, and not "
        "as amounts. The estimates of value and gain use the whole outcome."
    )
    return [Notice(CAPPED_EXTREMES, message, [column])]
