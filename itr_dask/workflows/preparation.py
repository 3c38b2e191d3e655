"""The steps that every study goes through: propensities, trimming and diagnostics."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.loading import Study
from itr_dask.evaluation.balance import assess_balance
from itr_dask.evaluation.independence import (
    check_confounding_by_cluster,
    check_duplicates,
    check_sizes,
)
from itr_dask.evaluation.leaks import find_leaks
from itr_dask.evaluation.overlap import assess_overlap, default_bound
from itr_dask.nuisance.censoring import check_horizon, uncensored
from itr_dask.nuisance.models import with_propensities
from itr_dask.options import CohortOptions, StudyOptions
from itr_dask.problems import InputError, Notice
from itr_dask.progress import announce
from itr_dask.search.plan import FEWEST_UNITS


@dataclass(frozen=True)
class Prepared:
    study: Study
    # With propensities.
    cohort: Cohort
    bound: float
    trimmed: int
    notices: list[Notice]

    @property
    def estimated(self) -> bool:
        return self.study.encoder.propensity.kind == "estimate"

    def describe(self, options: CohortOptions) -> dict[str, Any]:
        """The keys of a result that describe the data."""
        schema = self.cohort.facts.schema
        return {
            "arms": list(schema.arms.labels),
            "reference": schema.arms.labels[0],
            "propensity": options.propensity,
            "outcome": {
                "column": options.outcome,
                "minimize": options.minimize,
                "positive": schema.outcome_levels[1] if schema.outcome_levels else None,
                "horizon": options.horizon,
            },
            "costs": dict(zip(schema.arms.labels, self.cohort.facts.arm_costs, strict=True)),
            "rows": self.study.rows - self.trimmed,
            "rows_dropped": dict(self.study.dropped + Counter({"poor overlap": self.trimmed})),
        }


def prepare(study: Study, cohort: Cohort, options: StudyOptions) -> Prepared:
    kind, arms = study.encoder.propensity.kind, study.encoder.facts.schema.arms.labels
    if options.trim and not study.encoder.facts.knows_every_chance:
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
    if kind == "estimate":
        announce("Estimating propensities")
        cohort = with_propensities(cohort, bound)
    if options.trim:
        cohort = _trim(cohort, bound)
    if horizon:
        announce("Modelling censoring")
        cohort, thin = uncensored(cohort, horizon)
        notices += thin
    return Prepared(study, cohort, bound, study.rows - cohort.count(), notices)


def _trim(cohort: Cohort, bound: float) -> Cohort:
    cohort = cohort.where(lambda block: np.all(block.propensity > bound, axis=1)).persist()
    counts, arms = cohort.arm_counts(), cohort.facts.schema.arms.labels
    if counts.min() < FEWEST_UNITS:
        raise InputError(
            f"--trim leaves {counts.min()} rows in arm '{arms[counts.argmin()]}': the features "
            "all but determine the treatment. Exclude any that was recorded with or after it."
        )
    return replace(cohort, facts=replace(cohort.facts, rows=int(counts.sum())))


def diagnose(prepared: Prepared, with_outcome_models: bool) -> tuple[dict[str, Any], list[Notice]]:
    announce("Checking overlap and balance")
    cohort, encoder = prepared.cohort, prepared.study.encoder
    sample = cohort.sample()
    overlap, poor = assess_overlap(cohort, prepared.bound, prepared.estimated)
    balance, unbalanced = assess_balance(sample, encoder.propensity.constant)
    small = check_sizes(cohort, encoder.clusters.per_arm if encoder.clusters else None)
    notices = [*prepared.notices, *find_leaks(sample), *poor, *unbalanced, *small]
    if not encoder.clusters:
        notices += [] if encoder.roles.id else check_duplicates(cohort)
    elif prepared.estimated and with_outcome_models and not cohort.facts.cluster_is_feature:
        notices += check_confounding_by_cluster(cohort, str(encoder.roles.cluster))
    if prepared.trimmed:
        message = (
            f"{prepared.trimmed:,} rows with a propensity of {prepared.bound:g} or less were "
            "dropped. The results speak for the other rows only."
        )
        notices.append(Notice("trimmed", message))
    return {"overlap": overlap, "balance": balance}, notices
