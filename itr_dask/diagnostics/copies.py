"""Does a patient occur more than once, in a cohort that is taken to have independent rows?"""

from functools import partial

import numpy as np
import pandas as pd

from itr_dask.arrays import MATRIX_VALUES, Floats, row_slices
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.leaks import is_treatment_determined
from itr_dask.intake.study import Study
from itr_dask.notices import Notice, declare
from itr_dask.problems import quoted
from itr_dask.values.hashing import FEATURES, RESULT, mix, uniform

DUPLICATE_ROWS = declare("duplicate-rows", "grave")
REPEATED_PATIENTS = declare("repeated-patients", "grave")

MOST_DUPLICATES = 0.02
# Each of so many rows is compared with every row. The work is kept to about this many products.
MOST_QUERIES, FEWEST_QUERIES, MOST_PRODUCTS = 1_000, 100, 4e9
# In standard errors, and as a correlation.
BEYOND_CHANCE, NOTABLE = 5.0, 0.3


@check(320)
def check_copies(evidence: Evidence) -> list[Notice]:
    repeats = _check_repeats(evidence.study)
    if evidence.info.clusters:
        return repeats
    found = [*([] if evidence.roles.id else _check_duplicates(evidence.observed)), *repeats]
    if found or is_treatment_determined(evidence):
        return found
    return _check_near_copies(evidence.cohort, evidence.sample)


def _check_repeats(study: Study) -> list[Notice]:
    if not (repeats := [each for each in study.repeats if not each.clustered]):
        return []
    first = repeats[0]
    columns = [first.column] if first.is_key else [each.column for each in repeats]
    return [_repeated_patients(first.column if first.is_key else None, columns)]


def _check_duplicates(cohort: Cohort) -> list[Notice]:
    """A copied row lets a rule be tested on what it was fitted on. Different patients can have
    equal features too, but then they often differ in arm or outcome, and copies never do."""
    share = cohort.info.effort.check_rows / cohort.count()
    # Chosen by their features, so that copies are chosen together. Coarse features can put very
    # many rows on one hash, hence the counts.
    parts = cohort.blocks.map(partial(_distinct_rows, share)).collect()
    counts = pd.concat(parts).groupby(level=[0, 1]).sum()
    rows, copies = int(counts.sum()), int(counts.sum()) - len(counts)
    if copies <= max(MOST_DUPLICATES * rows, 5):
        return []
    by_features, results = counts.groupby(level=0), counts.groupby(level=1).sum() / rows
    all_equal = np.mean(by_features.size()[by_features.sum() > 1] == 1)
    by_chance = float(results @ results)
    return [_duplicates(copies / rows)] if all_equal > by_chance + 0.8 * (1 - by_chance) else []


def _distinct_rows(share: float, block: Block) -> pd.Series:
    """Counts by the hash of the features, and by that of the arm and outcome."""
    hashes = block.hashes[uniform(block.hashes[:, FEATURES], 0) < share]
    return pd.DataFrame(hashes[:, [FEATURES, RESULT]]).value_counts(sort=False)


def _check_near_copies(cohort: Cohort, sample: Cohort) -> list[Notice]:
    """Given the features, two patients' arms are independent. So where a row and its nearest
    neighbour have correlated arm residuals, 1(A = a) - π(a), they are not two patients."""
    size = cohort.info.placement
    count = int(np.clip(MOST_PRODUCTS / (size.rows * size.features), FEWEST_QUERIES, MOST_QUERIES))
    queries = sample.whole(lambda block: block[np.argsort(mix(block.row, 5))[:count]])
    search = partial(_nearest, cohort.info, queries)
    # Of a huge cohort only a share is searched, and copies are found less often.
    share = 3 * MOST_PRODUCTS / (count * size.rows * size.features)
    rows = cohort if share >= 1 else cohort.where(lambda block: uniform(block.row, 6) < share)
    found = np.array(rows.blocks.map(search).collect())
    distance, neighbour, *residuals = found[
        found[:, 0].argmin(axis=0), :, np.arange(len(queries))
    ].T
    # Two rows that are each other's nearest are one pair.
    pairs = np.sort(np.column_stack([queries.row, neighbour]), axis=1)
    distinct = np.unique(pairs, axis=0, return_index=True)[1]
    order = distinct[np.argsort(distance[distinct], kind="stable")]
    own, other = queries.group_residuals[order], np.transpose(residuals)[order]
    # Propensities are for the weighted rows, so the plain residuals need not have mean zero.
    own, other = own - own.mean(axis=0), other - other.mean(axis=0)
    # If only some patients repeat, they are among the closest pairs.
    for closest in (len(order), len(order) // 3, len(order) // 8):
        products = (own[:closest] * other[:closest]).sum(axis=1)
        scale = np.sqrt((own[:closest] ** 2).sum() * (other[:closest] ** 2).sum())
        if products.sum() > max(BEYOND_CHANCE * np.sqrt(products @ products), NOTABLE * scale):
            return [_near_copies(float(products.sum() / scale))]
    return []


def _nearest(info: CohortInfo, queries: Block, block: Block) -> Floats:
    """For each query, by columns: the distance, row number and arm residuals of its neighbour."""
    best = np.full((2 + info.groups, len(queries)), np.inf)
    wanted, columns = _standardised(info, queries.x), np.arange(len(queries))
    for part in row_slices(len(block), len(queries), MATRIX_VALUES):
        if not len(rows := block[part]):
            continue
        points = _standardised(info, rows.x)
        distances = (-2 * wanted) @ points.T
        distances += np.einsum("ij,ij->i", points, points)
        _, query, itself = np.intersect1d(queries.row, rows.row, True, True)
        distances[query, itself] = np.inf
        nearest = distances.argmin(axis=1)
        close = rows[nearest]
        found = np.vstack([distances[columns, nearest], close.row, close.group_residuals.T])
        best = np.where(found[0] < best[0], found, best)
    best[0] += np.einsum("ij,ij->i", wanted, wanted)
    return best


def _standardised(info: CohortInfo, x: Floats) -> Floats:
    features = info.features
    centre = np.array([each.mean - each.offset for each in features], np.float32)
    spread = np.array([each.sd or max(len(each.levels), 1) / 3 for each in features], np.float32)
    points = (x - centre) / spread
    points[np.isnan(points)] = 0
    return points


def _duplicates(share: float) -> Notice:
    message = (
        f"About {share:.0%} of the rows are exact copies of others, so the intervals are "
        "too narrow and the value too high. Remove the copies, or give the patient's column as "
        "--cluster."
    )
    return Notice(DUPLICATE_ROWS, message)


def _near_copies(
    # Of the arms of rows that are each other's nearest neighbours, beyond their propensities.
    correlation: float,
) -> Notice:
    message = (
        "Rows that nearly match in their features share their arm far more often than the "
        f"propensities explain (correlation {correlation:.2f}). Patients probably repeat, as "
        "in visits or stacked imputations, so the intervals are too narrow and the value too high. "
        "Keep one row for each patient, or give the patient's column as --cluster."
    )
    return Notice(REPEATED_PATIENTS, message)


def _repeated_patients(key: str | None, columns: list[str]) -> Notice:
    message = (
        f"Patients seem to repeat: rows that share a value of {quoted(columns, 3)} also "
        "share their arm or most other columns, as visits, stacked imputations and groups treated "
        "as one do. So the intervals are too narrow and the value too high. Keep one row for each "
        f"patient, or give --cluster {key or 'with the column that names the patient'}."
    )
    return Notice(REPEATED_PATIENTS, message, columns)
