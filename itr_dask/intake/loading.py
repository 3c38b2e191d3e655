"""Survey a table and check it, which settles how it becomes a cohort."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from itr_dask.arrays import Floats
from itr_dask.cohort import CohortInfo, Effort
from itr_dask.cohort.info import OutcomeInfo
from itr_dask.engine import Partitions, Placement, Runner
from itr_dask.engine.preflight import require_same_xgboost
from itr_dask.intake.admission import Admission
from itr_dask.intake.arms import costs_by_arm, per_arm
from itr_dask.intake.clusters import Clusters
from itr_dask.intake.encoding import Encoder
from itr_dask.intake.events import EventCoding
from itr_dask.intake.features import describe_features
from itr_dask.intake.keys import KeySearch
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.outcome import describe_outcome
from itr_dask.intake.propensity import Propensity
from itr_dask.intake.questions import Grouping, Questions
from itr_dask.intake.readings import Reading
from itr_dask.intake.roles import Roles
from itr_dask.intake.row_sample import RowSample
from itr_dask.intake.sampling import require_every_arm, sampled
from itr_dask.intake.study import Study
from itr_dask.intake.study_columns import StudyColumns
from itr_dask.intake.survey import Survey
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions, QuestionOptions
from itr_dask.policy import Feature, Schema
from itr_dask.policy.schema import Arms
from itr_dask.problems import InputError, quoted
from itr_dask.runtime.progress import announce
from itr_dask.tables import Kind, Table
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
    announce("Checking the data")
    roles = Roles.of(options)
    propensity = Propensity.parse(options.propensity)
    admit = Admission.of(roles, options, propensity, reading)
    # Built again later. Here it refuses contradictory codes before any data is read.
    EventCoding.of(options)
    role_of, given = roles.by_column(propensity), table
    columns = StudyColumns.of(table, options, roles, role_of, rule, arms, asked, reading)
    table, asked, subgroups = columns.table, columns.asked, columns.subgroups
    frame = table.read(columns.read)
    frames = frame.to_delayed()
    sample = partial(_sample_treatment, runner, table, list(role_of), admit)
    admit = replace(admit, reading=reading.surveyed(roles.treatment, sample))
    kinds = columns.features | {roles.outcome: table.kinds[roles.outcome]}
    # A categorical is the user's word that its numbers are codes.
    plain_text = [n for n in kinds if table.kinds[n] == "text" and frame[n].dtype != "category"]
    look = partial(_survey, runner, admit, rule.schema.features if rule else (), subgroups)
    texts = [name for name in plain_text if name not in columns.labelled]
    survey, kinds, reread = _survey_finding_numbers(partial(look, frames), kinds, texts)
    notices = [*table.notices, *reread]
    if not survey.rows:
        raise _no_rows(survey.dropped, options.where)
    if survey.ids.repeats and not roles.cluster:
        clustered = replace(options, cluster=roles.id)
        study = survey_study(runner, given, clustered, reading, rule, arms, asked)
        message = (
            f"The id '{roles.id}' repeats, so its rows are treated as clusters. If each patient "
            "should have one row, check the data and --where."
        )
        repeated = Notice("repeated-id", message, [str(roles.id)])
        return replace(study, notices=[*study.notices, repeated], id_repeats=True)
    if options.sample and options.sample < survey.rows:
        frames, whole = sampled(frames, survey, admit, options.sample, options.seed), survey
        survey = look(frames, kinds)
        require_every_arm(whole, survey)
        left_out_rows = Counter({"not sampled": whole.rows - survey.rows})
        survey = replace(survey, dropped=whole.dropped + left_out_rows)

    treatment = frame._meta[roles.treatment]
    arms, merged = admit.reading.groups(treatment, survey.treatment, options.reference, arms)
    notices += merged
    outcome, merged = describe_outcome(
        kinds.pop(roles.outcome), survey, options, is_new=rule is None
    )
    search = KeySearch(survey.sample, roles, [*columns.features, *columns.keys])
    repeats = search.repeats()
    features, left_out, confounders = describe_features(
        survey, kinds, texts, options.features is not None, search, repeats
    )
    counts = np.array([per_arm(part, arms) for part in survey.partitions], dtype=np.int64)
    rows, observed = int(counts.sum()), per_arm(survey.treatment.counts, arms).astype(int)
    weights = per_arm(survey.weight_by_arm, arms)
    clusters = Clusters.of(survey.clusters, arms.labels) if survey.clusters else None
    most_levels = max(len(feature.levels) for feature in features)
    # A risk gets its sign once the times have been turned into one.
    unit = -outcome.sd if options.minimize and not outcome.is_risk else outcome.sd
    info = CohortInfo(
        features=features,
        labels=arms.labels,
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
    )
    propensity = propensity.for_arms(arms.labels, weights / weights.sum())
    mean_weight = float(weights.sum() / rows)
    groupings = (
        Grouping.of(n, k, survey.subgroups[n], survey.sample) for n, k in subgroups.items()
    )
    questions = Questions(tuple(groupings), asked.versus)
    encoder = Encoder(admit, info, outcome, propensity, clusters, mean_weight, rule, questions)
    notices += merged + left_out
    unobserved = [
        label for label in survey.weight_by_arm if labels.find(label, arms.labels) is None
    ]
    return Study(
        schema=Schema(features, arms, outcome.levels),
        frames=frames,
        encoder=encoder,
        counts=counts,
        observed=observed,
        dropped=survey.dropped,
        notices=notices,
        tally=survey.tally,
        sample=survey.sample,
        repeats=repeats,
        confounders=confounders,
        unobserved_arms=unobserved,
        recoding=columns.recoding,
        delta_version=table.source.delta_version,
    )


def _sample_treatment(
    runner: Runner,
    table: Table,
    columns: list[str],
    admit: Admission,
    read: Callable[[pd.Series], Floats],
) -> Floats:
    def sample(frame: pd.DataFrame) -> RowSample:
        values = read(admit(frame).observed_rows[admit.roles.treatment])
        return RowSample.of(pd.DataFrame({"treatment": values}))

    tasks = list(map(dask.delayed(sample), table.read(columns).to_delayed()))
    return Partitions[RowSample](runner, runner.start(tasks)).total().values("treatment")


def _survey_finding_numbers(
    look: Callable[[dict[str, Kind]], Survey], kinds: dict[str, Kind], texts: list[str]
) -> tuple[Survey, dict[str, Kind], list[Notice]]:
    """Those of `texts` that hold nothing but numbers change their kind."""
    survey = look(kinds)
    numeric = [name for name in texts if survey.levels[name].holds_numbers()]
    if not numeric:
        return survey, kinds, []
    kinds = kinds | dict.fromkeys(numeric, "number")
    message = (
        f"Stored as text, but read as numbers: {quoted(numeric)}. Name codes in --categorical."
    )
    return look(kinds), kinds, [Notice("text-as-numbers", message, numeric)]


def _survey(
    runner: Runner,
    admit: Admission,
    known: Sequence[Feature],
    subgroups: dict[str, Kind],
    frames: list[Delayed],
    kinds: dict[str, Kind],
) -> Survey:
    look = dask.delayed(
        partial(Survey.of, admit=admit, kinds=dict(kinds), known=known, subgroups=subgroups)
    )
    return Partitions[Survey](runner, runner.start(list(map(look, frames)))).total()


def _no_rows(dropped: Counter[str], where: str | None) -> InputError:
    if dropped:
        reasons = ", ".join(f"{count:,} for {reason}" for reason, count in dropped.items())
        return InputError(f"No rows are left: dropped {reasons}. Check the columns named.")
    if where:
        return InputError(f"No rows match --where '{where}'. Check the condition.")
    return InputError("The data has no rows. Check that it is the right file.")
