"""Open a table as a cohort: survey and check it, then encode it where the work will run."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from itr_dask.arrays import Integers
from itr_dask.cohort import labels
from itr_dask.cohort.admission import Admission
from itr_dask.cohort.arms import costs_by_arm, describe_arms, per_arm, require_same_arms
from itr_dask.cohort.block import Block
from itr_dask.cohort.chunks import rechunk
from itr_dask.cohort.clusters import Clusters
from itr_dask.cohort.cohort import Cohort, CohortInfo
from itr_dask.cohort.doses import DoseGrid, read_doses
from itr_dask.cohort.encoding import Encoder, KnownRule
from itr_dask.cohort.events import EventCoding
from itr_dask.cohort.features import describe_features
from itr_dask.cohort.keys import PATIENT_NAME, Confounder, KeySearch, Repeats
from itr_dask.cohort.outcome import describe_outcome
from itr_dask.cohort.propensity import Propensity
from itr_dask.cohort.questions import Grouping, Questions, asked_columns
from itr_dask.cohort.recoding import Recoding, recoded
from itr_dask.cohort.roles import Roles, candidate_features
from itr_dask.cohort.row_sample import RowSample
from itr_dask.cohort.sampling import require_every_arm, sampled
from itr_dask.cohort.schema import Arms, Feature, Schema
from itr_dask.cohort.survey import Survey
from itr_dask.cohort.tally import FeatureTally
from itr_dask.engine import Partitions, Runner, SizePlan
from itr_dask.engine.preflight import require_same_xgboost
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions, DoseOptions, QuestionOptions
from itr_dask.problems import InputError, quoted
from itr_dask.progress import announce
from itr_dask.tables import Kind, Table

NOTHING_ASKED, NO_DOSES = QuestionOptions(), DoseOptions()


@dataclass(frozen=True)
class Study:
    """A table that has been surveyed and checked, but not yet loaded."""

    frames: list[Delayed]
    encoder: Encoder
    # The rows to load: partitions by arms. And for each arm, those that have an outcome.
    counts: Integers
    observed: Integers
    dropped: Counter[str]
    notices: list[Notice]
    tally: FeatureTally
    sample: RowSample
    repeats: list[Repeats]
    confounders: list[Confounder]
    unobserved_arms: list[str]
    recoding: Recoding
    delta_version: int | None
    # Whether the id repeats, and so serves as the cluster.
    id_repeats: bool = False

    @property
    def info(self) -> CohortInfo:
        return self.encoder.info

    @property
    def rows(self) -> int:
        return int(self.counts.sum())

    @property
    def has_rare_cell(self) -> bool:
        """Whether a search's largest sample may have too few rows of some arm, or of its events."""
        # The variance of a yes/no outcome is a little under the share of its rarer answer.
        share = self.info.outcome_unit**2 if self.info.binary else 1.0
        size = self.info.size
        return bool(
            self.observed.min() * share * min(size.searched_rows / size.rows, 0.25) < size.cell_rows
        )

    def load(self, runner: Runner) -> Cohort:
        announce(f"Loading {self.rows:,} rows")
        encode = dask.delayed(self.encoder, traverse=False)
        before = np.cumsum(self.counts, axis=0) - self.counts
        tasks = list(map(encode, self.frames, before, self.counts))
        size = self.info.size
        small = size.fits_in_task(self.rows)
        blocks: Partitions[Block] = Partitions(runner, runner.start(tasks))
        chunks = 1 if small and not size.is_large else size.chunks(self.rows)
        blocks = rechunk(blocks, self.counts.sum(axis=1).tolist(), chunks)
        cohort = Cohort(blocks, self.info, small)
        # Waits for the blocks, so that a bad value is reported here and not in the middle of a fit.
        cohort.count()
        return cohort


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
    named = [
        *(options.features or ()),
        *options.exclude,
        *(rule.columns(rule.schema.names) if rule else ()),
    ]
    table = table.spelled_as([*role_of, *named])
    asked = QuestionOptions(
        subgroups=list(map(table.own_name, asked.subgroups)),
        versus=asked.versus and table.own_name(asked.versus),
    )
    # With `arms`, the features are those of a rule that exists already.
    extra = asked_columns(table, asked, role_of, () if arms else options.features or ())
    no_features = {asked.versus: "versus"} if asked.versus else {}
    names = candidate_features(table, no_features | role_of, options.features, options.exclude)
    recoding = (rule.recoding.within(table) if rule else Recoding()).updated(
        options.missing, options.categorical
    )
    fresh = [name for name in [*names, *asked.subgroups] if name not in role_of]
    known = list(rule.schema.features if rule else ())
    if arms and not dosing.dose:
        known.append(Feature(roles.treatment, "category", 0.0, levels=arms.labels))
    table, recoding = recoded(table, recoding, options.date_order, known, fresh)
    # Clusters are labels, even where they are numbered.
    read_as: dict[str, Kind] = {
        n: "text" if n == roles.cluster else k for n, k in table.kinds.items()
    }
    kinds, subgroups = ({name: read_as[name] for name in some} for some in (names, asked.subgroups))
    # Even if it is no feature, a patient's key shows whether patients repeat.
    spare = [n for n, kind in table.kinds.items() if PATIENT_NAME.match(n) and kind != "nested"]
    spare = [name for name in spare if name not in role_of and name not in names]
    extra += rule.columns(table.kinds) if rule else []
    frame = table.read([*role_of, *names, *spare, *extra])
    frames = frame.to_delayed()
    if dosing.dose:
        admit = replace(admit, doses=_dose_grid(runner, table.read(list(role_of)), admit, dosing))
    kinds[roles.outcome] = table.kinds[roles.outcome]
    # A categorical is the user's word that its numbers are codes.
    plain_text = [n for n in kinds if table.kinds[n] == "text" and frame[n].dtype != "category"]
    look = partial(_survey, runner, admit, rule.schema.features if rule else (), subgroups)
    texts = [name for name in plain_text if name != roles.cluster]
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
    search = KeySearch(survey.sample, roles, [*names, *spare])
    repeats = search.repeats()
    features, left_out, confounders = describe_features(
        survey, kinds, options.features is not None, search, repeats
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
        cluster_is_feature=roles.cluster in names,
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
    found = (
        survey.tally,
        survey.sample,
        repeats,
        confounders,
        unobserved,
        recoding,
        table.source.delta_version,
    )
    return Study(frames, encoder, counts, observed, survey.dropped, notices, *found)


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
        f"Stored as text, but read as numbers: {quoted(numeric)}. Store codes as a categorical."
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
