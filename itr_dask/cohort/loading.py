"""Survey a table and check it, which settles how it becomes a cohort."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from itr_dask.cohort import labels
from itr_dask.cohort.admission import Admission
from itr_dask.cohort.arms import costs_by_arm, describe_arms, per_arm, require_same_arms
from itr_dask.cohort.clusters import Clusters
from itr_dask.cohort.cohort import CohortInfo
from itr_dask.cohort.doses import DoseGrid, read_doses
from itr_dask.cohort.encoding import Encoder, KnownRule
from itr_dask.cohort.events import EventCoding
from itr_dask.cohort.features import describe_features
from itr_dask.cohort.keys import KeySearch
from itr_dask.cohort.outcome import describe_outcome
from itr_dask.cohort.propensity import Propensity
from itr_dask.cohort.questions import Grouping, Questions
from itr_dask.cohort.roles import Roles
from itr_dask.cohort.row_sample import RowSample
from itr_dask.cohort.sampling import require_every_arm, sampled
from itr_dask.cohort.schema import Arms, Feature, Schema
from itr_dask.cohort.study import Study
from itr_dask.cohort.study_columns import StudyColumns
from itr_dask.cohort.survey import Survey
from itr_dask.engine import Partitions, Runner, SizePlan
from itr_dask.engine.preflight import require_same_xgboost
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions, DoseOptions, QuestionOptions
from itr_dask.problems import InputError, quoted
from itr_dask.progress import announce
from itr_dask.tables import Kind, Table

NOTHING_ASKED, NO_DOSES = QuestionOptions(), DoseOptions()


def survey_study(
    runner: Runner,
    table: Table,
    options: CohortOptions,
    rule: KnownRule | None = None,
    arms: Arms | None = None,
    asked: QuestionOptions = NOTHING_ASKED,
    dosing: DoseOptions = NO_DOSES,
) -> Study:
    """`rule` scores the rows as they are loaded. `arms` are the ones that the table must have."""
    require_same_xgboost(runner)
    announce("Checking the data")
    roles = Roles.of(options)
    propensity = Propensity.parse(options.propensity)
    admit = Admission.of(roles, options, propensity)
    # Built again later. Here it refuses contradictory codes before any data is read.
    EventCoding.of(options)
    role_of, given = roles.by_column(propensity), table
    columns = StudyColumns.of(table, options, roles, role_of, rule, arms, asked, dosing.dose)
    table, asked, subgroups = columns.table, columns.asked, columns.subgroups
    frame = table.read(columns.read)
    frames = frame.to_delayed()
    if dosing.dose:
        admit = replace(admit, doses=_dose_grid(runner, table.read(list(role_of)), admit, dosing))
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
        study = survey_study(runner, given, clustered, rule, arms, asked, dosing)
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

    if admit.doses:
        arms = admit.doses.bands
    elif arms:
        require_same_arms(roles.treatment, survey.treatment, arms)
    else:
        stored = _stored_type(frame[roles.treatment].dtype)
        arms, merged = describe_arms(roles.treatment, survey.treatment, stored, options.reference)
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
    units = sum(clusters.strata) if clusters else 0
    most_levels = max(len(feature.levels) for feature in features)
    info = CohortInfo(
        Schema(features, arms, outcome.levels),
        # A risk gets its sign once the times have been turned into one.
        outcome_unit=-outcome.sd if options.minimize and not outcome.is_risk else outcome.sd,
        arm_costs=costs_by_arm(options.cost, arms),
        binary=bool(outcome.levels),
        size=SizePlan.of(rows, len(features), most_levels, units, runner),
        strata=clusters.strata if clusters else tuple(counts.sum(axis=0).tolist()),
        seed=options.seed,
        cluster_is_feature=roles.cluster in columns.features,
        estimates_propensities=propensity.kind == "estimate",
        knows_all_propensities=propensity.kind != "received" or len(arms.labels) == 2,
        has_gaps=rows > survey.rows,
        doses=admit.doses,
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


def _dose_grid(
    runner: Runner, frame: dd.DataFrame, admit: Admission, options: DoseOptions
) -> DoseGrid | None:
    """None if there are no rows, which the survey then explains."""
    tasks = [dask.delayed(partial(_sample_doses, admit))(part) for part in frame.to_delayed()]
    doses = Partitions[RowSample](runner, runner.start(tasks)).total().values("dose")
    return DoseGrid.of(admit.roles.treatment, doses, options) if len(doses) else None


def _sample_doses(admit: Admission, frame: pd.DataFrame) -> RowSample:
    doses = read_doses(admit(frame).observed_rows[admit.roles.treatment])
    return RowSample.of(pd.DataFrame({"dose": doses}))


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


def _stored_type(dtype: object) -> str:
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    return str(pd.api.types.infer_dtype(pd.Series([], dtype=dtype)))


def _no_rows(dropped: Counter[str], where: str | None) -> InputError:
    if dropped:
        reasons = ", ".join(f"{count:,} for {reason}" for reason, count in dropped.items())
        return InputError(f"No rows are left: dropped {reasons}. Check the columns named.")
    if where:
        return InputError(f"No rows match --where '{where}'. Check the condition.")
    return InputError("The data has no rows. Check that it is the right file.")
