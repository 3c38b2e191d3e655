"""The steps that every study goes through: its design, propensities, gaps and censoring."""

from itr_dask.intake.analysis import Analysis
from itr_dask.intake.conditions import Conditions
from itr_dask.intake.propensity import NEVER, Propensity
from itr_dask.intake.restrictions import given_restrictions
from itr_dask.intake.study import Study
from itr_dask.notices import require_codes
from itr_dask.nuisance import (
    CaseWeights,
    EntryWeights,
    FurtherResponses,
    Payoff,
    PseudoOutcomes,
    Rates,
    RelativeRisks,
    ResponseModel,
    Trimming,
    check_horizon,
    fit_entry_risks,
    is_censored,
)
from itr_dask.options import CohortOptions, EvaluateOptions
from itr_dask.policy.budget import require_reference_allowed
from itr_dask.problems import InputError
from itr_dask.runtime.progress import announce
from itr_dask.treatments import Treatment


def check_options(treatment: Treatment, options: CohortOptions | EvaluateOptions) -> None:
    """Before any data is read."""
    treatment.require_suitable(options)
    Propensity.parse(options.propensity)
    Conditions.of(given_restrictions(options))
    require_codes(options.accept)


def check_study(study: Study, options: CohortOptions) -> None:
    """Before the rows are loaded."""
    info = study.info
    needing = (
        "--trim" if options.trim else options.estimand != "all" and f"--estimand {options.estimand}"
    )
    if needing and not info.knows_all_propensities:
        raise InputError(
            f"{needing} needs each row's chance of every arm. Give A=column:PA,B=column:PB,… or "
            "use --propensity estimate."
        )
    if study.encoder.questions.asked.limit:
        require_reference_allowed(study.schema, "--limit counts from")
    if (options.clip or 0) >= 1 / info.groups:
        raise InputError(f"With {info.groups} arms, --clip must be below {1 / info.groups:.3g}.")


def prepare(analysis: Analysis, treatment: Treatment) -> None:
    info, encoder = analysis.study.info, analysis.study.encoder
    coding, clock, risks = encoder.outcome, encoder.admit.clock, None
    if coding.horizon:
        check_horizon(analysis.cohort, coding.horizon)
    # The weights of the design come first, since every other model is for the weighted rows.
    if prevalence := analysis.study.prevalence:
        analysis.run(CaseWeights.fit, prevalence)
    if coding.horizon and clock.entry:
        announce("Modelling late entry")
        risks = analysis.run(RelativeRisks.fit, clock.start, coding.horizon)
        analysis.run(EntryWeights.fit, risks)
        analysis.run(fit_entry_risks, risks.grid)
    treatment.model_assignment(analysis)
    if analysis.options.trim or info.stratified:
        analysis.run(Trimming.fit, analysis.bound if analysis.options.trim else NEVER)
    if info.outcome.has_gaps:
        announce("Modelling missing outcomes", "gaps")
        analysis.run(ResponseModel.fit)
    if further := encoder.questions.asked.further:
        analysis.run(FurtherResponses.fit, further)
    if coding.is_rate:
        announce("Modelling the exposure")
        analysis.run(Rates.fit)
    if coding.horizon:
        announce("Modelling censoring", "censoring")
        if not risks and is_censored(analysis.cohort):
            risks = analysis.run(RelativeRisks.fit, clock.start, coding.horizon)
        payoff = Payoff(coding.horizon, coding.is_risk)
        analysis.run(PseudoOutcomes.fit, payoff, risks.grid if risks else None)
