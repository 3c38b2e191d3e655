"""Train a new version, and promote it only if it is not worse than the current one."""

from dataclasses import dataclass, field, replace
from functools import partial

from itr_dask.engine import Runner, with_xgboost
from itr_dask.intake.study import Study
from itr_dask.model import folder
from itr_dask.model.rule import FittedRule
from itr_dask.notices import Notice, grouped
from itr_dask.options.jobs import RetrainJob
from itr_dask.problems import InputError
from itr_dask.registry.comparison import Challenger, Incumbent
from itr_dask.registry.gate import doubts_about, rule_on
from itr_dask.registry.log import Arrival, Entry, Registry, Version, retrained
from itr_dask.registry.out_of_fold import OutOfFoldRecord
from itr_dask.registry.population import histograms_of
from itr_dask.registry.signature import signature_of, signature_of_clusters
from itr_dask.results import Summary, inline
from itr_dask.results.rulings import Ruling
from itr_dask.runtime.progress import announce
from itr_dask.tables import Table
from itr_dask.workflows.checkpoints import NO_CHECKPOINT, Checkpoint
from itr_dask.workflows.saving import saved_or_rescued
from itr_dask.workflows.train import Trained, check_training, run_training

# The current version can change under a retrain, which then starts again against the new one.
MOST_ATTEMPTS = 3


@dataclass(frozen=True)
class Retrained:
    summary: Summary = field(metadata=inline())
    ruling: Ruling = field(metadata=inline())
    version: int
    current: int | None
    unchanged: bool

    @property
    def warnings(self) -> list[Notice]:
        return self.summary.warnings


def retrain(
    runner: Runner,
    registry: Registry,
    table: Table,
    job: RetrainJob,
    checkpoint: Checkpoint = NO_CHECKPOINT,
) -> Retrained:
    for _ in range(MOST_ATTEMPTS):
        if result := _attempt(runner, registry, table, job, checkpoint):
            return result
        announce("Another job changed the current version, so this one starts again")
    raise RuntimeError("Other jobs keep changing the current version. Run one retrain at a time.")


def _attempt(
    runner: Runner, registry: Registry, table: Table, job: RetrainJob, checkpoint: Checkpoint
) -> Retrained | None:
    start = registry.last()
    current = start.current if start else None
    incumbent = _incumbent(registry, current) if current else None
    needed = []
    if incumbent:
        table = table.spelled_as(incumbent.rule.known.names)
        needed, job = (
            incumbent.rule.known.columns(table.kinds),
            _inheriting(job, incumbent.rule, table),
        )
    lacking = [name for name in needed if name not in table.kinds]
    known = with_xgboost(incumbent.rule.known) if incumbent and not lacking else None
    training = check_training(runner, table, job, known, every_row_tested=True)
    with training.load(runner) as analysis:
        clusters, older = training.study.encoder.clusters, signature_of(analysis.cohort, job)
        signature = older + signature_of_clusters(analysis.cohort, clusters)
        # Earlier releases stored the first part alone.
        if start and (same := _unchanged(registry, start, {signature, older})):
            return same
        trained = run_training(analysis, training, checkpoint)
        assert trained.validated is not None
        challenger = Challenger(
            trained.rule, training.treatment, training.study, analysis.cohort, trained.validated
        )
        ruling = rule_on(incumbent, challenger, lacking, job.margin)
        return _stored(registry, trained, training.study, ruling, signature, incumbent, current)


def _stored(
    registry: Registry,
    trained: Trained,
    study: Study,
    ruling: Ruling,
    signature: str,
    incumbent: Incumbent | None,
    current: Version | None,
) -> Retrained | None:
    """None if the `current` version no longer is."""
    summary = trained.rule.summary
    assert trained.validated is not None
    assert summary.estimates is not None
    arrival = Arrival(
        **vars(ruling),
        method=summary.rule.method,
        rows=summary.data.rows,
        value=summary.estimates.value,
        gain=summary.estimates.gain,
        verdict=summary.estimates.verdict,
    )
    announce("Storing the version")
    place = registry.new_folder()
    histograms = histograms_of(study.schema.features, study.sample)
    record = OutOfFoldRecord.of(trained.validated, trained.rule.policy, histograms)
    files = record.files() | folder.files_of(trained.rule)

    def unless_overtaken(last: Entry | None) -> Entry | None:
        overtaken = last and (last.current != current or last.latest.signature == signature)
        return None if overtaken else retrained(last, place, signature, arrival)

    store = partial(registry.add, place, files, unless_overtaken)
    if entry := saved_or_rescued(trained.rule, registry.place, store):
        warnings = grouped([*summary.warnings, *doubts_about(ruling, incumbent)])
        return Retrained(
            replace(summary, warnings=warnings),
            ruling,
            entry.version,
            entry.current_number,
            unchanged=False,
        )
    return None


def _inheriting(job: RetrainJob, rule: FittedRule, table: Table) -> RetrainJob:
    """What the codes in the data mean is not forgotten because a flag was."""
    outcome = rule.summary.data.outcome
    recoding = rule.record.recoding.within(table).updated(job.missing, job.categorical)
    positives = outcome.positives if outcome.column == job.outcome else []
    job = replace(job, missing=recoding.missing, categorical=recoding.categorical)
    return replace(job, positive=job.positive or positives or None)


def _incumbent(registry: Registry, version: Version) -> Incumbent:
    place = registry.folder(version)
    return Incumbent(version.number, folder.read(place), OutOfFoldRecord.read(place))


def _unchanged(registry: Registry, last: Entry, signatures: set[str]) -> Retrained | None:
    same = [each for each in (last.latest, last.current) if each and each.signature in signatures]
    if not same:
        return None
    summary = folder.read(registry.folder(same[0])).summary
    ruling = Ruling(False, f"the data and options are those of version {same[0].number}")
    return Retrained(summary, ruling, same[0].number, last.current_number, unchanged=True)


def require_validation(job: RetrainJob) -> None:
    if not job.validate:
        raise InputError(
            "retrain needs the validation to decide on a promotion. Drop --no-validate."
        )
