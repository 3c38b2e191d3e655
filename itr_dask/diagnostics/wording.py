"""The one place where a finding becomes a warning: what was found, where, and what to do.

The code decides the severity; see `itr_dask.notices`.
"""

import shlex
from collections.abc import Sequence
from functools import singledispatch

from itr_dask.diagnostics import evidence
from itr_dask.diagnostics.balance import NOTABLE
from itr_dask.evaluation.rounding import interval
from itr_dask.notices import Notice
from itr_dask.problems import quoted

Worded = tuple[str, str, Sequence[str]]


def to_notice(finding: object) -> Notice:
    return Notice(*_words(finding))


@singledispatch
def _words(found: object) -> Worded:
    """The code, the message and the columns."""
    raise TypeError(f"No words for {type(found).__name__}")


def _who(group: evidence.Group) -> str:
    traits = ", ".join(phrase for _, phrase in group.traits)
    return f"about {group.rows:,} rows ({group.share:.0%})" + (f" with {traits}" if traits else "")


@_words.register
def _(found: evidence.NoOverlap) -> Worded:
    groups = [f"{_who(group)} all but never got arm '{arm}'" for arm, group in found.groups.items()]
    effects = [f"of arm '{arm}' is {interval(each)}" for arm, each in found.effects.items()]
    message = f"Some patients cannot be compared: {'; '.join(groups[:3])}. "
    message += "For them the estimates are guesses. "
    if effects:
        message += (
            f"Among the {found.overlap_share:.0%} of rows that could have got any arm, the effect "
            f"{', and '.join(effects)}. To learn a rule for those alone, give --trim --clip "
            f"{found.bound:.2g}, or narrow the cohort with --where."
        )
    else:
        message += "Exclude any feature that follows from the treatment, or use --where."
    columns = [column for group in found.groups.values() for column, _ in group.traits]
    return "no-overlap", message, columns


@_words.register
def _(found: evidence.PoorOverlap) -> Worded:
    details = [
        f"{at_bound:,} of {found.rows:,} rows have a chance of {found.bound:g} or less of arm "
        f"'{arm}', whose {rows:,} rows count as {effective:,.0f} once weighted"
        for arm, (at_bound, rows, effective) in found.arms.items()
    ]
    message = (
        f"Poor overlap: {'; '.join(details)}. For such rows the estimates lean on the outcome "
        "models. Consider --trim, with a higher --clip."
    )
    return "poor-overlap", message, []


@_words.register
def _(found: evidence.Imbalance) -> Worded:
    if found.declared_constant:
        message = (
            "The data is declared randomized, but the arms differ beyond chance in "
            f"{quoted(found.terms)}. If that was measured after assignment, exclude it. If whole "
            "groups were randomized, give --cluster. If assignment was not random, use "
            "--propensity estimate."
        )
        return "not-randomized", message, found.columns
    message = (
        f"Even after weighting, the arms differ by over {NOTABLE} standard deviations in "
        f"{quoted(found.terms)}. The estimates lean on the outcome models: check the propensities "
        "and the overlap."
    )
    return "imbalance", message, found.columns


@_words.register
def _(found: evidence.SwayingLevels) -> Worded:
    declared = "chance" if found.declared_constant else "the propensities given"
    message = (
        f"Rows that share a level of {quoted(found.columns)} share their arm more often than "
        f"{declared} can explain. If whole groups were assigned together, give --cluster. "
        "Otherwise use --propensity estimate."
    )
    code = "not-randomized" if found.declared_constant else "propensity-mismatch"
    return code, message, found.columns


@_words.register
def _(found: evidence.Miscalibration) -> Worded:
    source = f" in {quoted(found.columns)}" if found.columns else ""
    message = (
        f"The arms contradict the propensities given{source}: rows with a mean chance of "
        f"{found.given:.1%} of arm '{found.arm}' got it {found.seen:.1%} of the time. Check which "
        "arm each figure is for and how the rows were selected, or use --propensity estimate."
    )
    return "propensity-mismatch", message, found.columns


@_words.register
def _(found: evidence.AmbiguousPropensity) -> Worded:
    message = (
        f"'{found.column}' was read as the chance of the arm that each row received, but the arms "
        f"fit it as well as the chance of arm '{found.arm}'. The two give different answers. If it "
        f"is the latter, give --propensity {found.call}"
    )
    return "propensity-mismatch", message, [found.column]


@_words.register
def _(found: evidence.Leak) -> Worded:
    together = " together" * found.jointly
    advice = "If it was recorded with or after the treatment, use --exclude."
    if len(found.columns) > 1:
        advice = (
            "Use --exclude for any that was recorded with or after the treatment, and no other."
        )
    message = (
        f"The {found.role} is all but determined by {quoted(found.columns)}{together}. {advice}"
    )
    return "possible-leak", message, found.columns


@_words.register
def _(found: evidence.SmallSample) -> Worded:
    few = "; ".join(f"arm '{arm}' has only {count} {unit}" for arm, count, unit in found.counts)
    return "small-sample", f"The intervals are rough, and may be too narrow: {few}.", []


@_words.register
def _(found: evidence.Duplicates) -> Worded:
    message = (
        f"About {found.share:.0%} of the rows are exact copies of others, so the intervals are "
        "too narrow and the value too high. Remove the copies, or give the patient's column as "
        "--cluster."
    )
    return "duplicate-rows", message, []


@_words.register
def _(found: evidence.NearCopies) -> Worded:
    message = (
        "Rows that nearly match in their features share their arm far more often than the "
        f"propensities explain (correlation {found.correlation:.2f}). Patients probably repeat, as "
        "in visits or stacked imputations, so the intervals are too narrow and the value too high. "
        "Keep one row for each patient, or give the patient's column as --cluster."
    )
    return "repeated-patients", message, []


@_words.register
def _(found: evidence.RepeatedPatients) -> Worded:
    message = (
        f"Patients seem to repeat: rows that share a value of {quoted(found.columns, 3)} also "
        "share their arm or most other columns, as visits, stacked imputations and groups treated "
        "as one do. So the intervals are too narrow and the value too high. Keep one row for each "
        f"patient, or give --cluster {found.key or 'with the column that names the patient'}."
    )
    return "repeated-patients", message, found.columns


@_words.register
def _(found: evidence.ClusterConfounding) -> Worded:
    message = (
        f"The arms compare differently within each '{found.column}' than overall, so it may be a "
        "confounder. --cluster alone does not adjust for it: name it in --features too (--adjust "
        "in evaluate)."
    )
    return "cluster-confounding", message, [found.column]


@_words.register
def _(found: evidence.ResidualConfounding) -> Worded:
    message = (
        f"A pattern in {quoted(found.columns, 6)} sways both the arm and the outcome, and the "
        f"models follow it only in part. An effect is off by about {found.bias:.2g}, and may be "
        "off by several times as much. If you know the score or rule by which treatment was "
        "chosen, add it as a feature. More rows help too."
    )
    return "residual-confounding", message, found.columns


@_words.register
def _(found: evidence.LoneLevels) -> Worded:
    message = (
        f"'{found.column}' goes with both the arm and the outcome, and {found.share:.0%} of the "
        "rows are all but alone in their level. They are assumed to be confounded as much as the "
        f"rows of other small levels, which moves an effect by {found.assumed:.2g}. "
    )
    if found.too_many:
        message += "That is too many for the intervals to hold. "
    message += "Group the rare levels, or leave out their rows with --where."
    return "level-confounding" if found.too_many else "thin-levels", message, [found.column]


@_words.register
def _(found: evidence.SwayingId) -> Worded:
    code, ending = {
        "kept": (
            "id-as-feature",
            "so it is kept as a feature. Scoring will need it, so prefer what it stands for, such "
            "as a date or a site",
        ),
        "left out": (
            "left-out-confounder",
            "and cannot be adjusted for. Add what it stands for as a feature, such as a date or a "
            "coarser group",
        ),
        "id": (
            "id-confounder",
            "and is not adjusted for. If it stands for a date or a site, add that as a feature",
        ),
    }[found.fate]
    message = f"'{found.column}' goes with both the arm and the outcome, {ending}."
    return code, message, [found.column]


@_words.register
def _(found: evidence.TrainingRows) -> Worded:
    amount = "These are the rows that the rule was trained on"
    if found.share is not None:
        amount = f"About {found.share:.0%} of these rows were among the rule's training rows"
    message = f"{amount}, so its value here is too optimistic. Evaluate on new patients."
    return "training-rows", message, []


@_words.register
def _(found: evidence.WildOutcome) -> Worded:
    values = ", ".join(f"{value:.9g}" for value in found.values[:5])
    message = (
        f"The outcome '{found.column}' is {values} in {found.rows:,} of the rows, while all others "
        f"lie between {found.low:.4g} and {found.high:.4g}. Those rows carry the estimates. If "
        "that is a code for a missing value, name it in --missing. If it is a slip, correct it."
    )
    return "wild-outcome", message, [found.column]


@_words.register
def _(found: evidence.MissingCode) -> Worded:
    values = [f"{value:.9g}" for value in sorted(found.values)]
    flag = shlex.quote(f"{found.column}={','.join(values)}")
    message = (
        f"'{found.column}' is {' or '.join(values)} in some rows, and between {found.low:.4g} and "
        f"{found.high:.4g} in all others. If that means missing, give --missing {flag}."
    )
    return "missing-code", message, [found.column]


@_words.register
def _(found: evidence.DominantWeights) -> Worded:
    if found.column:
        cause = f"a weight in '{found.column}' is {found.largest:.6g}. Correct or cap the weights"
    else:
        cause = (
            f"one row stands for {found.largest:,.0f}, as its chance of that arm, or of being "
            "observed, was so low. Use --trim with a higher --clip"
        )
    message = (
        f"A few rows carry the estimates: once weighted, the {found.rows:,} rows of arm "
        f"'{found.arm}' count as {found.effective_rows:.1f}, because {cause}."
    )
    return "dominant-weights", message, [found.column] if found.column else []


@_words.register
def _(found: evidence.FewEvents) -> Worded:
    shows = "shows the event" if found.usual is None else f"differs from {found.usual:.6g}"
    message = (
        f"In arm '{found.arm}', '{found.column}' {shows} in "
        f"{found.events or 'none'} of {found.rows:,} rows. That is too few to show how much it "
        "varies, so the intervals are too narrow. Gather more rows of that arm, or leave it out "
        "with --where."
    )
    return "few-events", message, [found.column]


@_words.register
def _(found: evidence.WideInterval) -> Worded:
    advice = {
        "outcome": "predicts worse than the plain mean. Look for wild values in the features",
        "propensity": "gives a few rows very large weights. Use --trim with a higher --clip",
        "missingness": "gives a few rows very large weights. Check whose outcomes are missing",
        "censoring": "gives a few rows very large weights. Use an earlier --horizon",
    }[found.model]
    message = (
        f"The interval of arm '{found.arm}' is {found.ratio:.1f} times as wide as the outcome's "
        f"own spread explains. The {found.model} model {advice}."
    )
    return "wide-interval", message, []


@_words.register
def _(found: evidence.MissingOutcomes) -> Worded:
    message = f"The outcome '{found.column}' is missing in {found.rows:,} rows ({found.share:.1%})"
    if found.probably_zero:
        message += (
            " and is never 0, so a blank probably means zero, as when nothing was bought. If so, "
            "give --missing-outcome zero. If those outcomes are unknown, give --accept "
            "blank-outcomes."
        )
        return "blank-outcomes", message, [found.column]
    if found.adjusted:
        message += (
            ". The estimates are adjusted for that, and hold if those patients fared like others "
            "with the same arm and features."
        )
    else:
        message += (
            ". Those rows are dropped, which biases the estimates unless they are like the "
            "others. --missing-outcome adjust allows for the arm and the features."
        )
    if found.unobserved_arms:
        message += f" No row of {quoted(found.unobserved_arms)} has one, so that is no arm here."
    message += " If a blank means zero, give --missing-outcome zero." * found.never_zero
    return "missing-outcomes", message, [found.column]


@_words.register
def _(found: evidence.OutcomeNeverSeen) -> Worded:
    message = (
        f"The outcome '{found.column}' is all but never recorded for {_who(found.group)}, so for "
        "them the estimates are guesses. Exclude any feature that was recorded after treatment "
        "began, or leave those rows out with --where or --missing-outcome drop."
    )
    return "outcome-never-seen", message, [found.column, *(c for c, _ in found.group.traits)]


@_words.register
def _(found: evidence.DoubtfulFlag) -> Worded:
    read, other = (
        ("censored", "--event") if found.given_as_censoring else ("the event", "--censored")
    )
    sign = {
        "name": "its name suggests the opposite",
        "last time": "the longest times nearly all count as events, as if the study ended there",
        "ambiguous name": "columns of that name are coded either way",
    }[found.sign]
    message = (
        f"In '{found.column}', 1 was read as {read}, but {sign}. The wrong coding can reverse the "
        f"answer. If 1 means the opposite, give {other} {found.column} instead."
    )
    code = "unclear-event-flag" if found.sign == "ambiguous name" else "reversed-event-flag"
    return code, message, [found.column]


@_words.register
def _(found: evidence.StartStopRows) -> Worded:
    message = (
        f"Each '{found.column}' has several rows, which look like pieces of one follow-up "
        "(start/stop rows). Read as separate patients, they make survival look longer. Give one "
        "row for each patient: the features at the start, the last time, and its event."
    )
    return "start-stop-rows", message, [found.column]


@_words.register
def _(found: evidence.CompetingGain) -> Worded:
    winner = f"Arm '{found.winner}'" if found.winner else "The rule"
    message = (
        f"{winner} gains {found.gain:.3g} over arm '{found.loser}', but loses "
        f"{found.lost:.3g} more to the competing event in '{found.column}'. So it may avoid "
        "the event only because the competing one comes first. If both are harms, name both in "
        "--event-codes."
    )
    return "competing-event", message, [found.column]


@_words.register
def _(found: evidence.GainOnFewRows) -> Worded:
    message = (
        f"The rule gives arm '{found.arm}' to all but {found.rows} of the rows that tested it. "
        "Its gain rests on those few, so that interval may be too narrow."
    )
    return "few-departures", message, []


def _unsupported(why: str) -> Worded:
    return "gain-unsupported", f"The verdict is single-arm despite the gain: {why}.", []


@_words.register
def _(found: evidence.FewDepartures) -> Worded:
    return _unsupported(
        f"the rule departs from arm '{found.arm}' in only {found.rows} of the rows that tested it"
    )


@_words.register
def _(found: evidence.GainWithoutOverlap) -> Worded:
    return _unsupported(
        f"its gain over {quoted(found.arms)} rests on rows that almost never receive one of the "
        "arms compared, where the outcome models are guessing"
    )


@_words.register
def _(found: evidence.GainUntrusted) -> Worded:
    return _unsupported(f"the warning {found.code} may explain it")


@_words.register
def _(found: evidence.FewDoseDepartures) -> Worded:
    return _unsupported(f"the rule departs from one dose in only {found.rows} of the tested rows")


@_words.register
def _(found: evidence.FixedDoses) -> Worded:
    sign = f"no one dose was given to patients like more than {found.widest:.0%} of the rows"
    if found.without_choice > 1 - found.widest:
        sign = f"{found.without_choice:.0%} of the rows could hardly have got another"
    message = (
        f"The features all but fix the dose '{found.column}': {sign}. So what other doses would do "
        "is a guess. Exclude any feature that follows from the dose, or use --where to keep "
        "patients whose doses overlap."
    )
    return "no-overlap", message, [found.column]


@_words.register
def _(found: evidence.NarrowDoses) -> Worded:
    moved = (
        f"For {found.moved:.0%} of the rows, such patients hardly ever got the best single dose, "
        "so the rule is compared with the nearest dose that they did get."
    )
    guessed = (
        f"Parts of the dose-response curve rest on the outcome model alone for up to "
        f"{found.guessed:.0%} of the rows, and its band does not allow for that."
    )
    sentences = [moved] * bool(found.moved) + [guessed] * bool(found.guessed)
    return "poor-overlap", " ".join(sentences), []


@_words.register
def _(found: evidence.UncoveredDoses) -> Worded:
    unestimable = (
        f"For {found.unestimable:.0%} of the rows, the rule's dose is one that such patients "
        "hardly ever got here, so their outcomes under it are guesses. Check the dose's units."
    )
    undosed = (
        f"The rule has no dose for {found.undosed:.0%} of the rows, as such patients got none of "
        "those on offer. They count with the dose that they received."
    )
    sentences = [unestimable] * (found.unestimable >= 0.005) + [undosed] * (found.undosed >= 0.005)
    return "no-overlap" if found.too_many else "poor-overlap", " ".join(sentences), []


@_words.register
def _(found: evidence.SharpResponse) -> Worded:
    message = (
        "Near the recommended doses, the outcome changes more sharply than the data can check, as "
        f"at a threshold. So {found.amount:.2g} of the rule's value rests on the outcome model "
        "alone, and its interval may be too narrow. The interval of the gain allows for this."
    )
    return "sharp-response", message, []


@_words.register
def _(found: evidence.RescaledDoses) -> Worded:
    message = (
        f"The doses here are {found.factor:.2g} times those of training. If they are in other "
        "units, convert them: the rule's doses are in the units of training."
    )
    return "dose-units", message, []


@_words.register
def _(wild: evidence.WildDose) -> Worded:
    found = wild.found
    values = ", ".join(f"{value:.9g}" for value in found.values[:5])
    message = (
        f"The dose '{found.column}' is {values} in some rows, while all others lie between "
        f"{found.low:.4g} and {found.high:.4g}. If that is a code for a missing value, name it in "
        "--missing. If it is a slip, correct it."
    )
    return "wild-dose", message, [found.column]
