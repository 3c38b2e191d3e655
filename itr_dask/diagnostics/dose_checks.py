"""Could patients have received other doses than they did?"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block
from itr_dask.diagnostics.check import POSITIVITY_RANK, VERDICT_RANK, Evidence, check
from itr_dask.diagnostics.overlap import POOR_OVERLAP
from itr_dask.diagnostics.positivity import NO_OVERLAP
from itr_dask.diagnostics.verdict import FEWEST_DEPARTURES, gain_stands, unsupported_gain
from itr_dask.evaluation import DoseAssessment
from itr_dask.evaluation.dose_value import NEARLY_ALL
from itr_dask.notices import Notice, declare
from itr_dask.nuisance import DoseModel
from itr_dask.policy.doses.density import DoseDensity

SHARP_RESPONSE = declare("sharp-response", "caution")
UNSUPPORTED_RIVAL = declare("unsupported-rival", "caution")
DOSE_UNITS = declare("dose-units", "grave")

# With normal doses, this is reached where the features explain about 82% of their variance.
LEAST_WIDEST = 0.8
# A patient has no choice if one dose has the first chance.
ALL_BUT_SURE, MOST_WITHOUT_CHOICE = 0.97, 0.5
NOTABLE, GRAVE = 0.02, 0.1
# In standard errors of the value.
MOST_SMOOTHING = 2.0
# Doses are in other units if they changed by this factor, and the second share of them lies beyond
# all the doses of the other cohort.
OTHER_UNITS, BEYOND = 1.8, 0.2


@check(POSITIVITY_RANK, only="dose")
def check_fixed_doses(evidence: Evidence) -> list[Notice]:
    model = evidence.analysis.artefact(DoseModel)
    assert model
    sample = evidence.sample.sample(evidence.info.effort.check_rows)
    widest, without_choice = sample.whole(partial(_room, model.density))
    is_fixed = widest < LEAST_WIDEST or without_choice > MOST_WITHOUT_CHOICE
    return [_fixed_doses(evidence.roles.treatment, widest, without_choice)] if is_fixed else []


def _room(density: DoseDensity, block: Block) -> tuple[float, float]:
    chances, weight = block.dose.chances(density), block.weight / block.weight.sum()
    is_sure = chances.conditional.max(axis=1) >= ALL_BUT_SURE
    return float((weight @ chances.estimable).max()), float(weight @ is_sure)


def rescaling(trained: DoseDensity, found: DoseDensity) -> float | None:
    """The mean dose over that of training, if it seems to be in other units.

    A dose of zero is the same in any unit, so it does not count."""

    def given(density: DoseDensity) -> tuple[Floats, Floats]:
        sizes = np.abs(density.grid.nodes)
        shares = density.marginal * (sizes > 0)
        return sizes, shares / shares.sum()

    sides = given(trained), given(found)
    before, after = (float(sizes @ shares) for sizes, shares in sides)
    smaller, larger = sides if before < after else sides[::-1]
    beyond = larger[1][larger[0] > smaller[0].max()].sum()
    is_rescaled = max(after / before, before / after) > OTHER_UNITS and beyond > BEYOND
    return after / before if is_rescaled else None


def check_dose_units(trained: DoseDensity, found: DoseDensity) -> Iterator[Notice]:
    """For evaluate."""
    if factor := rescaling(trained, found):
        message = (
            f"The doses here are {factor:.2g} times those of training. If they are in other "
            "units, convert them: the rule's doses are in the units of training."
        )
        yield Notice(DOSE_UNITS, message)


@check(800, only="dose")
def check_dose_estimates(evidence: Evidence) -> Iterator[Notice]:
    if not (assessment := evidence.assessed(DoseAssessment)):
        return
    found = assessment.evidence
    if max(found.unestimable, found.undosed) > NOTABLE:
        yield _uncovered_doses(found.unestimable, found.undosed, found.unestimable > GRAVE)
    moved, guessed = (share * (share > 1 - NEARLY_ALL) for share in (found.moved, found.guessed))
    if moved or guessed:
        yield _narrow_doses(moved, guessed)
    if found.smoothing_in_se > MOST_SMOOTHING:
        yield _sharp_response(found.smoothing)
    if found.rival_unestimable > NOTABLE:
        yield _uncovered_rival(
            str(evidence.study.encoder.questions.versus), found.rival_unestimable
        )


@check(VERDICT_RANK + 1, only="dose")
def check_dose_departures(evidence: Evidence) -> Iterator[Notice]:
    found = evidence.assessed(DoseAssessment)
    if found and gain_stands(evidence) and found.evidence.departures < FEWEST_DEPARTURES:
        yield _few_dose_departures(found.evidence.departures)


def _fixed_doses(
    column: str,
    # The most rows that could have got any one dose, and those whose dose was all but sure.
    widest: float,
    without_choice: float,
) -> Notice:
    sign = f"no one dose was given to patients like more than {widest:.0%} of the rows"
    if without_choice > 1 - widest:
        sign = f"{without_choice:.0%} of the rows could hardly have got another"
    message = (
        f"The features all but fix the dose '{column}': {sign}. So what other doses would do "
        "is a guess. Exclude any feature that follows from the dose, or use --where to keep "
        "patients whose doses overlap."
    )
    return Notice(NO_OVERLAP, message, [column])


def _narrow_doses(
    # Who lack support for the best single dose, and for whom part of the curve is a guess.
    moved: float,
    guessed: float,
) -> Notice:
    about_moved = (
        f"For {moved:.0%} of the rows, such patients hardly ever got the best single dose, "
        "so the rule is compared with the nearest dose that they did get."
    )
    about_guessed = (
        f"Parts of the dose-response curve rest on the outcome model alone for up to "
        f"{guessed:.0%} of the rows, and its band does not allow for that."
    )
    sentences = [about_moved] * bool(moved) + [about_guessed] * bool(guessed)
    return Notice(POOR_OVERLAP, " ".join(sentences))


def _uncovered_doses(
    # Whose dose by the rule is one that such patients did not get, and who get none.
    unestimable: float,
    undosed: float,
    too_many: bool,
) -> Notice:
    guesses = (
        f"For {unestimable:.0%} of the rows, the rule's dose is one that such patients "
        "hardly ever got here, so their outcomes under it are guesses. Check the dose's units, "
        "and whether a column in --adjust sets which doses are given."
    )
    no_dose = (
        f"The rule has no dose for {undosed:.0%} of the rows, as such patients got none of "
        "those on offer. They count with the dose that they received."
    )
    sentences = [guesses] * (unestimable >= 0.005) + [no_dose] * (undosed >= 0.005)
    return Notice(NO_OVERLAP if too_many else POOR_OVERLAP, " ".join(sentences))


def _uncovered_rival(column: str, share: float) -> Notice:
    message = (
        f"For {share:.0%} of the rows, the dose in '{column}' is one that such patients hardly "
        "ever got, so the gain over that rule is partly a guess. Check its units."
    )
    return Notice(UNSUPPORTED_RIVAL, message, [column])


def _sharp_response(
    # The part of the value that rests on the outcome model alone, in the outcome's units.
    amount: float,
) -> Notice:
    message = (
        "Near the recommended doses, the outcome changes more sharply than the data can check, as "
        f"at a threshold. So {amount:.2g} of the rule's value rests on the outcome model "
        "alone, and its interval may be too narrow. The interval of the gain allows for this."
    )
    return Notice(SHARP_RESPONSE, message)


def _few_dose_departures(rows: int) -> Notice:
    return unsupported_gain(f"the rule departs from one dose in only {rows} of the tested rows")
