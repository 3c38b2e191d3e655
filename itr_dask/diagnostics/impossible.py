"""An estimate of a mean outcome that no outcomes could average to."""

from collections.abc import Iterator

from itr_dask.diagnostics.check import Evidence, check
from itr_dask.evaluation import Assessment
from itr_dask.notices import Notice, declare

IMPOSSIBLE_ESTIMATE = declare("impossible-estimate", "grave")

# In standard deviations of the outcome. An arm with no events is estimated a little either side of
# zero.
SLACK = 0.25


@check(830, per="course")
def check_possible(evidence: Evidence) -> Iterator[Notice]:
    if not (found := evidence.assessed(Assessment)):
        return
    estimates, outcome = found.estimates, evidence.study.encoder.outcome
    values = {"the rule": estimates.value}
    noun = "sequence" if evidence.info.course else "arm"
    values |= {f"{noun} '{arm}'": each for arm, each in estimates.arm_values.items()}
    values |= {f"a dose of {each.dose:g}": each.value for each in estimates.dose_response or []}
    low, high = outcome.bounds
    beyond = {name: max(low - each.estimate, each.estimate - high) for name, each in values.items()}
    if beyond[name := max(beyond, key=beyond.__getitem__)] > SLACK * abs(
        evidence.info.outcome.unit
    ):
        message = (
            f"The mean outcome under {name} is estimated at {values[name].estimate:.3g}, but the "
            f"outcome lies from {low:g} to {high:g}. A few rows have extreme weights or "
            "predictions, as rare levels of a category can. Group those levels, or leave the "
            "column out."
        )
        yield Notice(IMPOSSIBLE_ESTIMATE, message, [evidence.roles.outcome])
