"""Train a new version, and promote it only if it is not worse than the current one."""

import hashlib
import json
from dataclasses import fields
from typing import Any

import numpy as np

from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.encoding import KnownRule
from itr_dask.cohort.hashing import IDENTITY, content_hashes, mix
from itr_dask.engine.runner import Runner
from itr_dask.jobs import RetrainJob
from itr_dask.model import folder
from itr_dask.model.drift import FeatureTally, tally_features
from itr_dask.model.rule import Rule
from itr_dask.options import TrainOptions
from itr_dask.problems import InputError, quoted
from itr_dask.progress import announce
from itr_dask.registry import gate
from itr_dask.registry.drift import feature_drift
from itr_dask.registry.log import Entry, Registry, Version, retrained
from itr_dask.registry.memory import Memory
from itr_dask.tables import Table
from itr_dask.workflows.preparation import prepare
from itr_dask.workflows.train import Trained, check_training, run_training

# The current version can change under a retrain, which then starts again against the new one.
MOST_ATTEMPTS = 3


def retrain(runner: Runner, registry: Registry, table: Table, job: RetrainJob) -> dict[str, Any]:
    for _ in range(MOST_ATTEMPTS):
        if result := _attempt(runner, registry, table, job):
            return result
        announce("Another job changed the current version, so this one starts again")
    raise RuntimeError("Other jobs keep changing the current version. Run one retrain at a time.")


def _attempt(
    runner: Runner, registry: Registry, table: Table, job: RetrainJob
) -> dict[str, Any] | None:
    start = registry.last()
    incumbent = _incumbent(registry, start.current) if start else None
    known = _as_known(incumbent.rule, table) if incumbent else None
    training = check_training(runner, table, job, known, every_row_tested=True)
    loaded = [training.study.load(runner)]
    signature = _signature(loaded[0], job)
    if start and (same := _unchanged(registry, start, signature)):
        return same

    # Handed over, not shared: Dask would count each version of the blocks that is still held.
    trained = run_training(runner, training, prepare(training.study, loaded.pop(), job), job)
    assert trained.validated is not None
    decision = {
        "promoted": True,
        "reason": "it is the first version",
        "comparison": None,
        "drift": None,
    }
    if incumbent:
        tally = (
            tally_features(runner, known.schema.features, training.study.frames) if known else None
        )
        decision = _decide(incumbent, trained, tally, table, job.margin)
    decision |= {
        key: trained.rule.summary_[key] for key in ("method", "rows", "value", "gain", "verdict")
    }
    announce("Storing the version")
    place = registry.new_folder()
    folder.write(place, trained.rule._record, trained.rule._decision, overwrite=False)
    Memory.of(trained.validated).write(place)

    def unless_overtaken(last: Entry | None) -> Entry | None:
        overtaken = last and (
            not start or last.current != start.current or last.latest.signature == signature
        )
        return None if overtaken else retrained(last, place, signature, decision)

    if entry := registry.commit(unless_overtaken):
        state = {"version": entry.version, "current": entry.current.number, "unchanged": False}
        return trained.rule.summary_ | decision | state
    place.remove()
    return None


def _incumbent(registry: Registry, version: Version) -> gate.Incumbent:
    place = registry.folder(version)
    return gate.Incumbent(version.number, Rule(*folder.read(place)), Memory.read(place))


def _as_known(rule: Rule, table: Table) -> KnownRule | None:
    """None if the table lacks columns that the rule needs."""
    known = rule._known
    return known if set(known.columns) <= set(table.kinds) else None


def _unchanged(registry: Registry, last: Entry, signature: str) -> dict[str, Any] | None:
    same = [version for version in (last.latest, last.current) if version.signature == signature]
    if not same:
        return None
    return folder.read(registry.folder(same[0]))[0].summary | {
        "version": same[0].number,
        "current": last.current.number,
        "unchanged": True,
        "promoted": False,
        "reason": f"the data and options are those of version {same[0].number}",
        "comparison": None,
        "drift": None,
    }


def _decide(
    incumbent: gate.Incumbent,
    trained: Trained,
    tally: FeatureTally | None,
    table: Table,
    margin: float | None,
) -> dict[str, Any]:
    """`tally` is None if the table lacks columns that the incumbent needs."""
    assert trained.validated is not None
    old, new = incumbent.rule, trained.rule
    drift = feature_drift(old._record.schema, new._record.schema)
    if tally:
        objection = gate.objection_to_comparing(old, new, tally)
    else:
        lacking = [name for name in old._known.columns if name not in table.kinds]
        objection = f"the data lacks {quoted(lacking)}, which the current version needs"
    if objection:
        reason = f"{objection}, so only 'itr registry promote' can promote it"
        return {"promoted": False, "reason": reason, "comparison": None, "drift": drift}
    announce("Comparing with the current version")
    comparison = gate.compare(incumbent, new, trained.cohort, trained.validated, margin)
    promoted, reason = gate.decide(old, new, comparison)
    return {"promoted": promoted, "reason": reason, "comparison": comparison, "drift": drift}


def _signature(cohort: Cohort, job: RetrainJob) -> str:
    """Of the rows, in any order, and of the options. A filter counts by the rows that it keeps."""
    names = [field.name for field in fields(TrainOptions) if field.name != "where"]
    options = {name: getattr(job, name) for name in [*names, "margin"]}
    features = [(f.name, f.kind, f.offset, f.levels) for f in cohort.facts.schema.features]
    parts = [options, features, cohort.facts.clusters, cohort.total(_summed_hashes) % 2**64]
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _summed_hashes(block: Block) -> int:
    rest = content_hashes(np.column_stack([block.weight, block.status, block.propensity]))
    return int(mix(block.content + mix(block.hashes[:, IDENTITY] + rest)).sum())


def require_validation(job: RetrainJob) -> None:
    if not job.validate:
        raise InputError(
            "retrain needs the validation to decide on a promotion. Drop --no-validate."
        )
