"""Is an instrument strong enough, and is there one that was not declared?"""

import re
import shlex
from collections.abc import Iterator

import numpy as np
from scipy import special

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block
from itr_dask.cohort.compliers import COMPLIERS
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.diagnostics.columns import CHECK_DESIGN, UNDECLARED_DESIGN, Column, all_columns
from itr_dask.diagnostics.leaks import is_treatment_determined
from itr_dask.evaluation import means
from itr_dask.notices import Notice, declare
from itr_dask.nuisance import ComplierModel
from itr_dask.results.rounding import interval

WEAK_INSTRUMENT = declare("weak-instrument", "grave")

# The rule of thumb of Staiger and Stock (1997), for the squared z of the share of compliers.
LEAST_STRENGTH = 10
# In standard errors.
BEYOND_CHANCE = 3.0
_FILLER = r"(as|is|was|to|arm|group|grp|treatment|trt|tx|drug|code|cd)"
_ASSIGNED = re.compile(
    rf"^({_FILLER} )*(assign\w*|rand(o|om|omi[sz]\w*)?|alloc\w*|itt|intended|trt ?p|lottery)"
    rf"( {_FILLER})*$"
)
_OFFERED = re.compile(
    r"\b(offer\w*|invit\w*|elig\w*|encourag\w*|planned|instrument)\b|^(z|arm ?(cd)?|group)$"
)
# By so much must a column's value change the chance of the arm, if its name suggests an offer
# and otherwise. Fewer rows than the last share that cross over bias little.
NAMED_SWAY, UNNAMED_SWAY, FEWEST_CROSSING = 0.15, 0.3, 0.02


@check(100, only="arm")
def check_strength(evidence: Evidence) -> Iterator[Notice]:
    if not (model := evidence.analysis.artefact(ComplierModel)):
        return
    name = str(evidence.roles.instrument)

    def scores(block: Block) -> Floats:
        defying = model.compliance(block) < 0
        return np.column_stack([COMPLIERS.mass(block), COMPLIERS.mass(block) * defying])

    found = means(evidence.cohort, scores)
    compliance, defiance = found.interval(0), found.interval(1)
    if compliance.estimate < np.sqrt(LEAST_STRENGTH) * compliance.se:
        message = (
            f"'{name}' hardly changes which arm is taken: the share of compliers is "
            f"{interval(compliance)}. Their effect may lie far outside its interval. Go by "
            "offer_effects, or gather more rows."
        )
        yield Notice(WEAK_INSTRUMENT, message, [name])
    elif defiance.estimate < -BEYOND_CHANCE * defiance.se:
        message = (
            f"'{name}' steers some kinds of patient toward one arm, and others toward the other. "
            "The compliers' effect then describes nobody. Keep one kind with --where, or go by "
            "offer_effects."
        )
        yield Notice(WEAK_INSTRUMENT, message, [name])


@check(228, only="arm")
def check_as_treated(evidence: Evidence) -> Iterator[Notice]:
    if evidence.roles.instrument or evidence.roles.treated_at or evidence.info.groups != 2:
        return
    found, banning = evidence.of(all_columns), evidence.study.schema.restrictions.columns
    arm = found.block.arm
    for column in found.columns if len(np.unique(arm)) == 2 else ():
        if (flag := column.flag) is None or any(each.name == column.name for each in banning):
            continue
        shares = np.bincount(flag.astype(int), arm) / np.bincount(flag.astype(int))
        crossing = float(np.mean(flag != arm) if shares[1] > shares[0] else np.mean(flag == arm))
        is_clear = _z(flag, arm) > 2 * BEYOND_CHANCE and np.ptp(shares) >= NAMED_SWAY
        if (
            is_clear
            and crossing >= FEWEST_CROSSING
            and (code := _doubt(evidence, column, flag, shares))
        ):
            yield _as_treated(evidence, column, crossing, code)


def _doubt(evidence: Evidence, column: Column, flag: Floats, shares: Floats) -> str | None:
    """The code for a flag that sways the arm. `shares` are those of arm 1 at each of its values."""
    if column.is_named(_ASSIGNED):
        return UNDECLARED_DESIGN
    # In a trial, an unnamed column that follows the arm is more likely what was taken.
    may_be = not evidence.study.encoder.propensity.constant and np.ptp(shares) > UNNAMED_SWAY
    if may_be and 0.2 < flag.mean() < 0.8:
        is_one_sided = min(shares.min(), 1 - shares.max()) < 0.005
        is_coin = _is_unrelated(flag, evidence.of(all_columns).columns)
        # As a feature it then leaves no overlap, whose own remedies would keep the bias.
        if (
            is_one_sided
            and is_coin
            and column.is_used
            and is_treatment_determined(evidence, gravely=True)
        ):
            return UNDECLARED_DESIGN
        if is_one_sided or is_coin:
            return CHECK_DESIGN
    return CHECK_DESIGN if column.is_named(_OFFERED) else None


def _z(first: Floats, second: Floats | Integers) -> float:
    return float(abs(np.corrcoef(first, second)[0, 1]) * np.sqrt(len(first)))


def _is_unrelated(flag: Floats, columns: list[Column]) -> bool:
    """To each feature, as a coin would be."""
    features = [
        np.nan_to_num(c.values - np.nanmean(c.values))
        for c in columns
        if c.is_used and len(c.present)
    ]
    z = [_z(flag, each) for each in features if np.ptp(each)]
    others = [each for each in z if each < 0.999 * np.sqrt(len(flag))]
    return bool(max(others, default=0) < -special.ndtri(0.005 / max(len(others), 1)))


def _as_treated(evidence: Evidence, column: Column, crossing: float, code: str) -> Notice:
    name = shlex.quote(column.name)
    remedy = f"--treatment {name}" if evidence.roles.status else f"--instrument {name}"
    message = (
        f"'{column.name}' looks like the arm that was assigned or offered, and {crossing:.0%} of "
        "the patients took another. Why they did is a confounder that no column may hold. If so, "
        f"give {remedy}."
    )
    return Notice(code, message, [column.name])
