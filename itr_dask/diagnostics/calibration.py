"""Do the arms bear out the propensities that the user supplied?

If they are right, 1(A = a) - π(a) has mean zero among the rows with any range of π(a).
"""

import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.evaluation import means
from itr_dask.intake.propensity import Propensity
from itr_dask.notices import Notice, declare
from itr_dask.problems import InputError, quoted

PROPENSITY_MISMATCH = declare("propensity-mismatch", "grave")

# In standard errors. A gap also has to be this large, plainly or as a share of the propensity.
BEYOND_CHANCE, NOTABLE_GAP, NOTABLE_SHARE = 4.0, 0.03, 0.25
BINS = 4


@dataclass(frozen=True)
class _Gap:
    z: float
    arm: int
    given: float
    seen: float


def check_calibration(cohort: Cohort, propensity: Propensity) -> list[Notice]:
    """It runs before any fit, and refuses columns that plainly hold something other than what
    they were given as."""
    info = cohort.info
    sample = cohort.sample()
    gap = sample.whole(partial(_widest_gap, info))
    for arm, read in _other_readings(info, propensity):
        other, change = sample.whole(partial(_reread, info, read))
        if other.z >= min(gap.z + 1, BEYOND_CHANCE - 0.5) or change < NOTABLE_GAP:
            continue
        name = propensity.columns[0]
        call = shlex.quote(f"{arm}=column:{name}" if arm else f"column:{name}")
        if gap.z >= BEYOND_CHANCE:
            meaning = f"arm '{arm}'" if arm else "the arm that each row received"
            raise InputError(
                f"The arms contradict the propensities as they were given. '{name}' seems to hold "
                f"the chance of {meaning}. If so, give --propensity {call}"
            )
        # Read as the propensity of the arm received, a wrong column can pass the test by itself.
        if arm and propensity.kind == "received" and change > 2 * NOTABLE_GAP:
            return [_ambiguous_propensity(name, arm, call)]
    notable = min(NOTABLE_GAP, NOTABLE_SHARE * min(gap.given, 1 - gap.given))
    if gap.z < BEYOND_CHANCE or abs(gap.seen - gap.given) < notable:
        return []
    return [_miscalibration(info.labels[gap.arm], gap.given, gap.seen, propensity.columns)]


# From a block to the propensity of arm 1.
Rereading = Callable[[Block], Floats]


def _other_readings(info: CohortInfo, propensity: Propensity) -> list[tuple[str | None, Rereading]]:
    """Each with the arm whose propensity the column would hold, or None for the arm received."""
    if info.groups > 2 or not propensity.columns:
        return []
    name = propensity.columns[0]
    own = None if propensity.kind == "received" else list(propensity.by_arm.values()).index(name)

    def column(block: Block) -> Floats:
        return block.received(block.propensity) if own is None else block.propensity[:, own]

    def as_received(block: Block) -> Floats:
        return np.where(block.arm == 1, column(block), 1 - column(block))

    first, second = info.labels
    return [(second, column), (first, lambda block: 1 - column(block)), (None, as_received)]


def _reread(info: CohortInfo, read: Rereading, block: Block) -> tuple[_Gap, float]:
    """The widest gap under that reading, and how far it moves the propensities on average."""
    other = np.column_stack([1 - read(block), read(block)])
    change = float(np.abs(other - block.propensity).mean())
    return _widest_gap(info, block.with_stage(propensity=other)), change


def _widest_gap(info: CohortInfo, block: Block) -> _Gap:
    arms = range(info.groups == 2, info.groups)
    return max((gap for arm in arms for gap in _gaps(info, block, arm)), key=lambda gap: gap.z)


def _gaps(info: CohortInfo, block: Block, arm: int) -> Iterator[_Gap]:
    got, given, weight = block.arm == arm, block.propensity[:, arm], block.weight
    if not info.knows_all_propensities:
        # All that can be tested is that the arm's rows, weighted by 1/π, add up to the cohort.
        implied = np.where(got, 1 / given, 0.0)
        total = means(Cohort.of(block, info), lambda _: implied[:, None]).interval(0)
        seen = float(np.average(got, weights=weight))
        yield _Gap(abs(total.estimate - 1) / total.se, arm, seen / total.estimate, seen)
        return
    # Or 0.2 and 1 - 0.8 would fall into different ranges, and those would tell the arms apart.
    given = given.round(6)
    edges = np.unique(np.quantile(given, np.arange(1, BINS) / BINS))
    bins = np.searchsorted(edges, given)
    ranges = [bins == each for each in np.unique(bins)]
    groups = np.column_stack([given > 0, given < given.mean(), given >= given.mean(), *ranges])
    errors = means(Cohort.of(block, info), lambda _: groups * (got - given)[:, None])
    # Where an arm is rare, the errors that were seen understate those that could be.
    floor = (weight**2 * given * (1 - given)) @ groups / weight.sum() ** 2
    se = np.sqrt(np.maximum(np.diag(errors.covariance), floor))
    inflation = errors.quantile(special.ndtr(BEYOND_CHANCE)) / BEYOND_CHANCE
    for index in np.flatnonzero(se):
        own = weight * groups[:, index]
        z = abs(errors.mean[index]) / se[index] / inflation
        yield _Gap(float(z), arm, float(own @ given / own.sum()), float(own @ got / own.sum()))


def _miscalibration(
    arm: str,
    # Among some of the rows: the mean propensity given, and the share that received the arm.
    given: float,
    seen: float,
    columns: list[str],
) -> Notice:
    source = f" in {quoted(columns)}" if columns else ""
    message = (
        f"The arms contradict the propensities given{source}: rows with a mean chance of "
        f"{given:.1%} of arm '{arm}' got it {seen:.1%} of the time. Check which "
        "arm each figure is for, and correct them. If they are right, rows were lost or selected "
        "after assignment, and only the whole cohort mends that. To estimate them instead hides "
        "this warning, and leaves the bias unless the features hold all that swayed the arm."
    )
    return Notice(PROPENSITY_MISMATCH, message, columns)


def _ambiguous_propensity(column: str, arm: str, call: str) -> Notice:
    message = (
        f"'{column}' was read as the chance of the arm that each row received, but the arms "
        f"fit it as well as the chance of arm '{arm}'. The two give different answers. If it "
        f"is the latter, give --propensity {call}"
    )
    return Notice(PROPENSITY_MISMATCH, message, [column])
