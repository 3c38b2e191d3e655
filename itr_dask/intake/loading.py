"""Survey a table and check it, which settles how it becomes a cohort."""

from dataclasses import replace

import numpy as np

from itr_dask.cohort import CohortInfo, Effort
from itr_dask.cohort.estimand import ESTIMANDS
from itr_dask.cohort.info import OutcomeInfo
from itr_dask.engine import Placement, Runner
from itr_dask.engine.preflight import require_same_xgboost
from itr_dask.intake.admission import Admission
from itr_dask.intake.arms import costs_by_arm, per_arm
from itr_dask.intake.clusters import Clusters
from itr_dask.intake.conditions import Conditions
from itr_dask.intake.design import design_caveats, require_coherent_design
from itr_dask.intake.encoding import Encoder
from itr_dask.intake.events import EventCoding
from itr_dask.intake.features import describe_features
from itr_dask.intake.keys import KeySearch
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.outcome import describe_outcome
from itr_dask.intake.prevalence import among_eligible
from itr_dask.intake.propensity import Propensity
from itr_dask.intake.questions import Grouping, Questions, describe_further
from itr_dask.intake.readings import Reading
from itr_dask.intake.restrictions import given_restrictions
from itr_dask.intake.roles import Roles
from itr_dask.intake.side_sample import SideSample
from itr_dask.intake.stage_options import options_by_stage
from itr_dask.intake.stages import describe_stages
from itr_dask.intake.study import Study
from itr_dask.intake.study_columns import StudyColumns
from itr_dask.intake.surveying import Surveyed, survey_table
from itr_dask.intake.unused import check_unused
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions, QuestionOptions
from itr_dask.policy import Schema
from itr_dask.policy.schema import NO_FEATURE, Arms
from itr_dask.problems import InputError
from itr_dask.runtime.progress import announce
from itr_dask.tables import Table
from itr_dask.values import labels

NOTHING_ASKED = QuestionOptions()


def survey_study(
    runner: Runner,
    table: Table,
    options: CohortOptions,
    reading: Reading,
    rule: KnownRule | None = None,
    arms: Arms | None = None,
    asked: QuestionOptions = NOTHING_ASKED,
) -> Study:
    """`rule` scores the rows as they are loaded. `arms` are the ones that the table must have."""
    require_same_xgboost(runner)
    announce("Checking the data", "survey")
    roles, propensity = Roles.of(options), Propensity.parse(options.propensity)
    require_coherent_design(options)
    by_stage = options_by_stage(runner, table, options, rule.arms if rule and arms else [])
    conditions = Conditions.of(given_restrictions(by_stage[0]))
    admit = Admission.of(roles, options, propensity, reading, conditions)
    # Built again later. Here it refuses contradictory codes before any data is read.
    EventCoding.of(options)
    columns = StudyColumns.of(
        table, by_stage, roles.by_column(propensity), rule, arms, asked, admit
    )
    found = survey_table(runner, columns, admit, by_stage[0], rule, arms)
    known = [*columns.features, *propensity.columns]
    if other := found.admit.reading.reconsidered(
        found.survey.sample, roles.treatment, known, options.strata
    ):
        return survey_study(runner, table, options, other, rule, arms, asked)
    if found.ids_repeat and not roles.cluster:
        clustered = replace(options, cluster=roles.id)
        study = survey_study(runner, table, clustered, reading, rule, arms, asked)
        message = (
            f"The id '{roles.id}' repeats, so its rows are treated as clusters. If each patient "
            "should have one row, check the data and --where."
        )
        repeated = Notice("repeated-id", message, [str(roles.id)])
        return replace(study, notices=[*study.notices, repeated], id_repeats=True)
    return _study(runner, columns, found, by_stage, rule, is_evaluation=arms is not None)


def _study(
    runner: Runner,
    columns: StudyColumns,
    found: Surveyed,
    by_stage: list[CohortOptions],
    rule: KnownRule | None,
    is_evaluation: bool,
) -> Study:
    options = by_stage[0]
    survey, admit, arms, restrictions = found.survey, found.admit, found.arms, found.restrictions
    roles, table, propensity = admit.roles, columns.table, Propensity.parse(options.propensity)
    kinds, notices = dict(found.kinds), list(found.notices)
    outcome, merged = describe_outcome(
        kinds.pop(roles.outcome), survey, options, admit.clock.horizon, is_new=rule is None
    )
    # Rows that share a treatment, or what follows from one, are not one patient.
    baseline = [name for name in columns.features if name not in columns.later]
    search = KeySearch(survey.sample, roles, [*baseline, *columns.keys])
    repeats = search.repeats()
    features, left_out, confounders = describe_features(
        survey, kinds, found.texts, columns.named, search, repeats
    )
    if len(columns.features) == len(columns.confounders):
        features = (NO_FEATURE, *features)
    if not (visible := sum(each.name not in columns.confounders for each in features)):
        raise InputError("No usable feature is left for the rule. Check --features and --adjust.")
    counts = np.array([per_arm(part, arms) for part in survey.partitions], dtype=np.int64)
    rows, observed = int(counts.sum()), per_arm(survey.treatment.counts, arms).astype(int)
    weights = per_arm(survey.weight_by_arm, arms)
    clusters = Clusters.of(survey.clusters, arms.labels) if survey.clusters else None
    most_levels = max(len(feature.levels) for feature in features)
    # A risk gets its sign once the times have been turned into one.
    unit = -outcome.sd if options.minimize and not outcome.is_risk else outcome.sd
    if (prevalence := options.prevalence) and admit.conditions.excludes:
        prevalence = among_eligible(runner, columns, admit, outcome, prevalence)
    known = rule.arms if rule and is_evaluation else []
    stages, unmatched = describe_stages(columns, found, by_stage, [f.name for f in features], known)
    info = CohortInfo(
        features=features,
        visible=visible,
        labels=arms.labels,
        further={n: describe_further(n, each, rows) for n, each in survey.further.items()},
        estimand=ESTIMANDS[options.estimand],
        forbids=bool(restrictions.forbidden),
        stratified=bool(options.strata),
        has_offers=roles.instrument is not None,
        prevalence=None if admit.conditions.excludes else prevalence,
        outcome=OutcomeInfo(unit, binary=bool(outcome.levels), has_gaps=rows > survey.rows),
        group_costs=costs_by_arm(options.cost, arms),
        effort=Effort.of(
            survey.rows, len(features), most_levels, clusters.observed if clusters else 0
        ),
        clusters=sum(clusters.strata) if clusters else 0,
        placement=Placement.of(rows, len(features), runner),
        strata=clusters.strata if clusters else tuple(counts.sum(axis=0).tolist()),
        seed=options.seed,
        cluster_is_feature=roles.cluster in columns.features,
        estimates_propensities=propensity.kind == "estimate",
        knows_all_propensities=propensity.kind != "received" or len(arms.labels) == 2,
        course=tuple(each.info for each in stages),
    )
    propensity = propensity.for_arms(admit.reading.assigned(arms), weights / weights.sum())
    mean_weight, cuts = float(weights.sum() / rows), columns.asked.cut
    groupings = (
        Grouping.cut(name, kind, cuts[name])
        if name in cuts
        else Grouping.of(name, kind, survey.subgroups[name], survey.sample)
        for name, kind in columns.subgroups.items()
    )
    questions = Questions(tuple(groupings), columns.asked)
    encoder = Encoder(
        admit,
        info,
        outcome,
        propensity,
        clusters,
        mean_weight,
        rule,
        questions,
        options.strata,
        stages,
    )
    notices += merged + left_out + unmatched + design_caveats(options, columns.asked.further)
    if columns.unused and not (is_evaluation or propensity.constant):
        notices += check_unused(runner, table, admit, columns.read, info.names, columns.unused)
    unobserved = [
        label for label in survey.weight_by_arm if labels.find(label, arms.labels) is None
    ]
    return Study(
        schema=Schema(features[:visible], arms, outcome.levels, restrictions),
        frames=found.frames,
        encoder=encoder,
        counts=counts,
        observed=observed,
        dropped=survey.dropped,
        notices=notices,
        tally=survey.tally,
        sample=survey.sample,
        side=SideSample.of(runner, columns, found, info.names, counts.sum(axis=1)),
        left_out=[name for name in columns.features if name not in info.names],
        prevalence=prevalence,
        repeats=repeats,
        confounders=confounders,
        unobserved_arms=unobserved,
        recoding=columns.recoding,
        delta_version=table.source.delta_version,
    )
