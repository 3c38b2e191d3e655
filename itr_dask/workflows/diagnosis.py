"""Run every check on a prepared study."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from itr_dask.cohort import Cohort, Study
from itr_dask.diagnostics.balance import assess_balance
from itr_dask.diagnostics.copies import check_duplicates, check_near_copies, check_repeats
from itr_dask.diagnostics.dose_checks import check_fixed_doses
from itr_dask.diagnostics.evidence import SwayingId
from itr_dask.diagnostics.follow_up import check_follow_up
from itr_dask.diagnostics.gaps import check_gaps
from itr_dask.diagnostics.independence import check_confounding_by_cluster, check_sizes
from itr_dask.diagnostics.influence import check_events, check_weights, check_width
from itr_dask.diagnostics.leaks import find_leaks
from itr_dask.diagnostics.overlap import assess_overlap
from itr_dask.diagnostics.positivity import check_positivity
from itr_dask.diagnostics.residual_confounding import check_residual_confounding
from itr_dask.diagnostics.swaying_levels import check_swaying_levels
from itr_dask.diagnostics.wild_outcomes import (
    check_missing_codes,
    check_wild_doses,
    check_wild_outcomes,
)
from itr_dask.diagnostics.wording import to_notice
from itr_dask.model.summary import Diagnostics
from itr_dask.notices import Notice
from itr_dask.progress import announce
from itr_dask.workflows.preparation import Prepared


def diagnose(prepared: Prepared) -> tuple[Diagnostics, list[Notice]]:
    announce("Checking the cohort")
    study, cohort = prepared.study, prepared.cohort
    encoder, sample, rough = study.encoder, cohort.sample(), prepared.rough_features
    overlap, poor = assess_overlap(cohort, prepared.bound)
    balance, unbalanced = assess_balance(sample, encoder.propensity.constant)
    leaks = find_leaks(study, sample, prepared.predictors)
    no_overlap: Sequence[object]
    wild: Sequence[object] = []
    if prepared.density:
        # Few patients have a chance of every dose, so the checks for arms would always fail.
        poor, wild = [], check_wild_doses(sample, encoder.roles.treatment)
        unbalanced = unbalanced if encoder.propensity.constant else []
        no_overlap = check_fixed_doses(sample, prepared.density, encoder.roles.treatment)
    else:
        # A leak ruins the effect among the comparable rows too, so none is quoted.
        found = check_positivity(cohort, sample)
        no_overlap = [replace(each, effects={}) for each in found] if leaks else found
    # Where the arm follows from the features, rows that look alike share it for that reason.
    confounded = bool(no_overlap) or any(leak.role == "treatment" for leak in leaks)
    # Likely causes come before their symptoms, since the first grave warning is the headline.
    findings = [
        *prepared.findings,
        *wild,
        *check_gaps(study),
        *check_follow_up(study),
        *leaks,
        *_independence(prepared, sample, confounded),
        *_influence(prepared, sample),
        *_swaying_ids(study),
        *no_overlap,
        *([] if confounded else check_residual_confounding(cohort, sample, rough)),
        *poor,
        *check_swaying_levels(sample, encoder.propensity.constant),
        *unbalanced,
        *check_missing_codes(study),
    ]
    return Diagnostics(overlap, balance), [*prepared.notices, *map(to_notice, findings)]


def _independence(prepared: Prepared, sample: Cohort, confounded: bool) -> Iterator[object]:
    study, cohort, info = prepared.study, prepared.cohort, prepared.cohort.info
    clusters, roles = study.encoder.clusters, study.encoder.roles
    yield from check_sizes(cohort.observed(), clusters.per_arm if clusters else None)
    if not clusters:
        copies = [*([] if roles.id else check_duplicates(cohort.observed())), *check_repeats(study)]
        yield from copies or ([] if confounded else check_near_copies(cohort, sample))
        return
    yield from check_repeats(study)
    if info.estimates_propensities and cohort.has_outcome_hat and not info.cluster_is_feature:
        yield from check_confounding_by_cluster(cohort, str(roles.cluster))


def _influence(prepared: Prepared, sample: Cohort) -> Iterator[object]:
    encoder, cohort = prepared.study.encoder, prepared.cohort
    column, horizon = encoder.roles.outcome, encoder.outcome.horizon
    observed, some = cohort.observed(), sample.observed()
    if not (horizon or cohort.info.binary):
        yield from check_wild_outcomes(observed, some, column)
    yield from check_weights(cohort, encoder.roles.weight, encoder.mean_weight)
    yield from check_events(observed, some, encoder.roles.status or column, bool(horizon))
    if cohort.has_outcome_hat and not cohort.info.doses:
        yield from check_width(sample, horizon and encoder.outcome.highest)


def _swaying_ids(study: Study) -> Iterator[SwayingId]:
    for each in study.confounders:
        is_id = each.column == study.encoder.roles.id
        yield SwayingId(each.column, "kept" if each.kept else "id" if is_id else "left out")
