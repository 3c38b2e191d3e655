"""A hash of the rows and options of a retrain, by which a registry knows an unchanged run."""

import hashlib
import json
from dataclasses import fields
from functools import partial

import numpy as np

from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.block import VERSUS
from itr_dask.cohort.follow_up import FOLLOWED_TO_HORIZON
from itr_dask.intake.clusters import Clusters
from itr_dask.options import TrainOptions
from itr_dask.options.jobs import RetrainJob
from itr_dask.values.hashing import IDENTITY, content_hashes, mix

# Stored signatures were made without these options. So they count only where they are given.
LATER_OPTIONS: dict[str, object] = {
    "accept": [],
    "censored": None,
    "event_codes": [],
    "competing": [],
    "missing_outcome": "adjust",
    "measure": "mean-time",
    "subgroups": [],
    "versus": None,
    "sheet": None,
    "date_order": None,
    "missing": {},
    "categorical": [],
    "dose": False,
    "dose_range": None,
    "dose_step": None,
    "adjust": [],
    "eligible": None,
    "forbid": {},
    "estimand": "all",
    "also": [],
    "limit": {},
    "negative_control": [],
    "strata": [],
    "entry": None,
    "landmark": None,
    "treated_at": None,
    "origin": None,
    "exposure": None,
    "prevalence": None,
    "instrument": None,
    "then": {},
    "cut": {},
}


def signature_of(cohort: Cohort, job: RetrainJob) -> str:
    """Of the rows, in any order, and of the options. A filter counts by the rows that it keeps."""
    names = [field.name for field in fields(TrainOptions) if field.name != "where"]
    options = {name: getattr(job, name) for name in [*names, "margin"]}
    options = {k: v for k, v in options.items() if k not in LATER_OPTIONS or v != LATER_OPTIONS[k]}
    features = [(f.name, f.kind, f.offset, f.levels) for f in cohort.info.features]
    parts = [
        options,
        features,
        cohort.info.clusters,
        cohort.total(partial(_summed_hashes, cohort.info.visible)) % 2**64,
    ]
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def signature_of_clusters(cohort: Cohort, clusters: Clusters | None) -> str:
    """Of which row is in which cluster. By label, since the numbers go by the order of the rows."""
    if clusters is None:
        return ""
    hashes = clusters.hashes

    def summed(block: Block) -> int:
        label = mix(block.cluster) if hashes is None else hashes[block.cluster]
        return int(mix(block.content + label).sum())

    return f"-{cohort.total(summed) % 2**64:016x}"


def _summed_hashes(visible: int, block: Block) -> int:
    """Registries store this, so its columns must stay as they are."""
    follow_up, action = block.follow_up, block.stage.action
    status = np.full(len(block), FOLLOWED_TO_HORIZON) if follow_up is None else follow_up.status
    versus = [block.rivals[VERSUS].action] if VERSUS in block.rivals else []
    stratum = None if block.stratum is None else block.stratum % np.uint64(2**24)
    design = stratum, block.exposure, None if follow_up is None else follow_up.entry
    columns = [
        block.weight,
        status,
        block.propensity,
        block.subgroups,
        *versus,
        action.beyond_group,
        block.x[:, visible:],
        block.allowed,
        *(each.allowed for each in block.visits.values()),
        *(np.where(each.response > 0, each.value, np.nan) for each in block.further.values()),
        *(each for each in design if each is not None),
    ]
    rest = content_hashes(np.column_stack(columns))
    return int(mix(block.content + mix(block.hashes[:, IDENTITY] + rest)).sum())
