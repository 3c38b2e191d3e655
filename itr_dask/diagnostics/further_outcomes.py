"""Can the estimates for the further outcomes be relied on, and does the rule keep to its limits?"""

from collections.abc import Iterator
from dataclasses import replace

from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.influence import few_events
from itr_dask.diagnostics.positivity import never_seen
from itr_dask.diagnostics.wild_outcomes import wild_outcomes
from itr_dask.evaluation import Assessment
from itr_dask.notices import Notice, declare
from itr_dask.nuisance import FurtherResponses
from itr_dask.results.rounding import interval

FURTHER_OUTCOME = declare("further-outcome", "caution")
LIMIT_EXCEEDED = declare("limit-exceeded", "grave")


@check(460)
def check_further_outcomes(evidence: Evidence) -> Iterator[Notice]:
    """As for the first outcome. A flaw is grave only where the rule rests on that outcome."""
    asked, responses = (
        evidence.study.encoder.questions.asked,
        evidence.analysis.artefact(FurtherResponses),
    )
    for name in asked.further:
        observed, sample = evidence.cohort.about(name).observed(), evidence.sample.about(name)
        flaws = []
        if responses and name in responses.models:
            yield _gaps(name, evidence.cohort.count() - observed.count(), evidence.cohort.count())
            flaws += never_seen(sample, responses.models[name], name)
        if sample.observed().count():
            flaws += wild_outcomes(observed, sample.observed(), name)
            flaws += few_events(observed, sample, name, timed=False)
        if asked.limit.get(name, 0) >= 1 and observed.info.outcome.binary:
            message = (
                f"A limit of {asked.limit[name]:g} on the chance of '{name}' is no limit. One "
                "percentage point is 0.01."
            )
            yield Notice(FURTHER_OUTCOME, message, [name])
        yield from (f if name in asked.limit else replace(f, code=FURTHER_OUTCOME) for f in flaws)


@check(830)
def check_limits(evidence: Evidence) -> Iterator[Notice]:
    found, limits = evidence.assessed(Assessment), evidence.study.encoder.questions.asked.limit
    for name, harm in found.harms.items() if found else ():
        if harm.excess.low > limits[name]:
            message = (
                f"The rule raises '{name}' by {interval(harm.excess)}, which is over its limit of "
                f"{limits[name]:g}. Train it again on such patients, with --limit."
            )
            yield Notice(LIMIT_EXCEEDED, message, [name])


def _gaps(name: str, missing: int, rows: int) -> Notice:
    message = (
        f"The further outcome '{name}' is missing in {missing:,} rows ({missing / rows:.1%}). Its "
        "estimates hold if those patients fared like others with the same arm and features. If a "
        "blank means no or zero, write 0 there."
    )
    return Notice("missing-outcomes", message, [name])
