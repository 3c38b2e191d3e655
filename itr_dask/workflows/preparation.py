"""The steps that every study goes through: propensities, trimming, gaps and censoring."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from itr_dask.cohort import Cohort, Feature, Study
from itr_dask.diagnostics.calibration import check_calibration
from itr_dask.diagnostics.lone_levels import check_lone_levels
from itr_dask.diagnostics.overlap import default_bound
from itr_dask.diagnostics.positivity import check_response
from itr_dask.model.summary import DataDescription, OutcomeDescription
from itr_dask.notices import Notice
from itr_dask.nuisance import (
    CrossFit,
    DoseDensity,
    Payoff,
    check_horizon,
    fit_outcome,
    fit_propensities,
    pseudo_outcomes,
    with_dose_density,
    with_outcome_hat,
    with_propensities,
    with_response_weights,
)
from itr_dask.options import CohortOptions, StudyOptions
from itr_dask.problems import InputError
from itr_dask.progress import announce
from itr_dask.search import FEWEST_UNITS


@dataclass(frozen=True)
class Prepared:
    study: Study
    # With propensities.
    cohort: Cohort
    bound: float
    notices: list[Notice]
    # What the checks found on the way, not yet put into words.
    findings: list[object]
    # Empty where the propensities are known. For doses, the models of the density's indices.
    propensity_fits: list[CrossFit]
    density: DoseDensity | None = None
    outcome_fit: CrossFit | None = None
    # The features that the outcome model found to matter.
    predictors: list[str] = field(default_factory=list)
    # Those in which the outcome is rough, by position.
    rough_features: list[int] = field(default_factory=list)

    def with_outcome_model(self) -> "Prepared":
        announce("Fitting the outcome models")
        fit, names = fit_outcome(self.cohort), self.cohort.info.schema.names
        predictors = [names[index] for index in sorted(fit.stacks[0].additive.clear_features())]
        cohort = with_outcome_hat(self.cohort, fit)
        findings = [*self.findings, *check_lone_levels(cohort, fit.fixed)]
        found = replace(self, predictors=predictors, rough_features=fit.rough_features())
        return replace(found, cohort=cohort, findings=findings, outcome_fit=fit)

    def confounding_categories(self) -> list[Feature]:
        """Those that sway the arm, unless the outcome is known not to depend on them."""
        info, unknown = self.cohort.info, not self.cohort.has_outcome_hat
        swaying = (info.schema.features[index] for index in info.swaying)
        return [feature for feature in swaying if unknown or feature.name in self.predictors]

    def describe(self, options: CohortOptions) -> DataDescription:
        info = self.cohort.info
        rows, coding = self.cohort.observed().count(), self.study.encoder.outcome.coding
        trimmed = Counter({"poor overlap": int(self.study.observed.sum()) - rows})
        positive = info.schema.outcome_levels[1] if info.schema.outcome_levels else None
        return DataDescription(
            arms=list(info.labels),
            reference=info.labels[0],
            propensity=options.propensity,
            outcome=OutcomeDescription(
                options.outcome,
                info.outcome_unit < 0,
                positive,
                options.horizon,
                event_codes=list(coding.events) if coding and coding.events != ("1",) else [],
                competing=list(coding.competing) if coding else [],
                blank_is_zero=options.missing_outcome == "zero",
                positives=list(self.study.encoder.outcome.positives),
                measure="risk" if options.measure == "risk" else None,
            ),
            costs=dict(zip(info.labels, info.arm_costs, strict=True)),
            rows=rows,
            rows_dropped=dict(self.study.dropped + trimmed),
            delta_version=self.study.delta_version,
        )


def prepare(study: Study, cohort: Cohort, options: StudyOptions) -> Prepared:
    arms = study.info.labels
    if options.trim and not study.info.knows_all_propensities:
        raise InputError(
            "--trim needs each row's chance of every arm. Give A=column:PA,B=column:PB,… or "
            "use --propensity estimate."
        )
    bound = options.clip or default_bound(study.counts.sum(axis=0) / study.rows)
    if bound >= 1 / len(arms):
        raise InputError(f"With {len(arms)} arms, --clip must be below {1 / len(arms):.3g}.")
    horizon, notices = study.encoder.outcome.horizon, list(study.notices)
    findings: list[object] = []
    fits: list[CrossFit] = []
    density = None
    if horizon:
        check_horizon(cohort, horizon)
    if study.info.doses:
        announce("Modelling the doses")
        cohort, density, fits = with_dose_density(cohort, bound)
    elif study.info.estimates_propensities:
        announce("Estimating propensities")
        fits = fit_propensities(cohort)
        cohort = with_propensities(cohort, bound, fits)
    else:
        findings += check_calibration(cohort, study.encoder.propensity)
    if options.trim:
        cohort = _trim(cohort, bound)
        if trimmed := study.rows - cohort.count():
            message = (
                f"{trimmed:,} rows with a propensity of {bound:g} or less were dropped. The "
                "results speak for the other rows only."
            )
            notices.append(Notice("trimmed", message))
    if study.info.has_gaps:
        announce("Modelling missing outcomes")
        cohort, sample = with_response_weights(cohort)
        findings += check_response(sample, study.encoder.roles.outcome)
    if horizon:
        announce("Modelling censoring")
        cohort, thin = pseudo_outcomes(cohort, Payoff(horizon, study.encoder.outcome.is_risk))
        notices += thin
    return Prepared(study, cohort, bound, notices, findings, fits, density)


def _trim(cohort: Cohort, bound: float) -> Cohort:
    cohort = cohort.where(lambda block: np.all(block.propensity > bound, axis=1)).persist()
    counts, arms = cohort.observed().arm_counts(), cohort.info.labels
    if counts.min() < FEWEST_UNITS:
        raise InputError(
            f"--trim leaves {counts.min()} rows in arm '{arms[counts.argmin()]}': the features "
            "all but determine the treatment. Exclude any that was recorded with or after it."
        )
    size = replace(cohort.info.size, rows=cohort.count())
    return replace(cohort, info=replace(cohort.info, size=size))
