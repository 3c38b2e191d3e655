"""The steps that every study goes through: propensities, trimming and diagnostics."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from itr_dask.cohort import Cohort, Study
from itr_dask.diagnostics.balance import assess_balance
from itr_dask.diagnostics.independence import (
    check_confounding_by_cluster,
    check_duplicates,
    check_sizes,
)
from itr_dask.diagnostics.leaks import find_leaks
from itr_dask.diagnostics.overlap import assess_overlap, default_bound
from itr_dask.model.summary import DataDescription, Diagnostics, OutcomeDescription
from itr_dask.nuisance import check_horizon, rmst_pseudo_outcomes, with_propensities
from itr_dask.options import CohortOptions, StudyOptions
from itr_dask.problems import InputError, Notice
from itr_dask.progress import announce
from itr_dask.search import FEWEST_UNITS


@dataclass(frozen=True)
class Prepared:
    study: Study
    # With propensities.
    cohort: Cohort
    bound: float
    trimmed: int
    notices: list[Notice]

    def describe(self, options: CohortOptions) -> DataDescription:
        info = self.cohort.info
        positive = info.schema.outcome_levels[1] if info.binary else None
        return DataDescription(
            arms=list(info.labels),
            reference=info.labels[0],
            propensity=options.propensity,
            outcome=OutcomeDescription(
                options.outcome, options.minimize, positive, options.horizon
            ),
            costs=dict(zip(info.labels, info.arm_costs, strict=True)),
            rows=self.study.rows - self.trimmed,
            rows_dropped=dict(self.study.dropped + Counter({"poor overlap": self.trimmed})),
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
    if horizon:
        check_horizon(cohort, horizon)
    if study.info.estimates_propensities:
        announce("Estimating propensities")
        cohort = with_propensities(cohort, bound)
    if options.trim:
        cohort = _trim(cohort, bound)
    if horizon:
        announce("Modelling censoring")
        cohort, thin = rmst_pseudo_outcomes(cohort, horizon)
        notices += thin
    return Prepared(study, cohort, bound, study.rows - cohort.count(), notices)


def _trim(cohort: Cohort, bound: float) -> Cohort:
    cohort = cohort.where(lambda block: np.all(block.propensity > bound, axis=1)).persist()
    counts, arms = cohort.arm_counts(), cohort.info.labels
    if counts.min() < FEWEST_UNITS:
        raise InputError(
            f"--trim leaves {counts.min()} rows in arm '{arms[counts.argmin()]}': the features "
            "all but determine the treatment. Exclude any that was recorded with or after it."
        )
    size = replace(cohort.info.size, rows=int(counts.sum()))
    return replace(cohort, info=replace(cohort.info, size=size))


def diagnose(prepared: Prepared) -> tuple[Diagnostics, list[Notice]]:
    announce("Checking overlap and balance")
    cohort, info, encoder = prepared.cohort, prepared.cohort.info, prepared.study.encoder
    sample = cohort.sample()
    overlap, poor = assess_overlap(cohort, prepared.bound)
    balance, unbalanced = assess_balance(sample, encoder.propensity.constant)
    small = check_sizes(cohort, encoder.clusters.per_arm if encoder.clusters else None)
    notices = [*prepared.notices, *find_leaks(sample), *poor, *unbalanced, *small]
    if not encoder.clusters:
        notices += [] if encoder.roles.id else check_duplicates(cohort)
    elif info.estimates_propensities and cohort.has_outcome_hat and not info.cluster_is_feature:
        notices += check_confounding_by_cluster(cohort, str(encoder.roles.cluster))
    if prepared.trimmed:
        message = (
            f"{prepared.trimmed:,} rows with a propensity of {prepared.bound:g} or less were "
            "dropped. The results speak for the other rows only."
        )
        notices.append(Notice("trimmed", message, figures={"rows": prepared.trimmed}))
    return Diagnostics(overlap, balance), notices
