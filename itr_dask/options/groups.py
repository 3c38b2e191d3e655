"""The options of the analyses, in the groups that commands share."""

import dataclasses
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from itr_dask.options.declaring import (
    Count,
    Folds,
    Labels,
    Listed,
    Names,
    Options,
    Pairs,
    Text,
    TextPairs,
    as_pairs,
    as_text_pairs,
    option,
)
from itr_dask.options.parsing import (
    Moment,
    checked_dose_range,
    conditions_by_arm,
    distinct_codes,
    joined,
    parse_propensity,
)

DateOrder = Literal["day-first", "month-first"]
METHOD_NAMES = (
    "auto, indirect, direct-1, direct-2, q-learning, l1-pls, d-learning, owl-linear, owl-rbf"
)
MissingOutcome = Literal["adjust", "drop", "zero"]
Measure = Literal["mean-time", "risk"]
EstimandName = Literal["all", "treated", "overlap"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Seeded(Options):
    seed: Annotated[int, Field(ge=0, lt=2**31)] = option(0, "S", "Seed of every random choice.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Filtered(Options):
    where: str | None = option(None, "EXPR", "Keep the rows that match, such as 'etype == 2'.")
    sheet: Text | None = option(
        None, "NAME", "The sheet of a workbook, or the object in an R file."
    )
    date_order: DateOrder | None = option(
        None, "ORDER", "day-first or month-first. Needed only where the dates cannot tell."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Budgeted(Options):
    budget: Annotated[float, Field(ge=0, le=1)] | None = option(
        None, "SHARE", "At most this share leaves the reference arm: those who gain most."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class RecodingOptions(Options):
    """A rule stores these. Given again, they add to what it has."""

    missing: Annotated[dict[str, Listed[str]], BeforeValidator(as_text_pairs)] = option(
        {}, "COL=A,B", "Values of a column that mean missing, such as age=999. Repeatable."
    )
    categorical: Names = option([], "A,B", "Columns whose numbers are codes.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Accepting(Options):
    accept: Annotated[Names, AfterValidator(distinct_codes)] = option(
        [], "CODE,CODE", "Warnings that you have checked. They are shown, but no longer count."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recommending(Accepting):
    cautious: bool = option(
        False,
        "",
        "Recommend only what was shown: the best single arm, unless the rule beat it, and "
        "nothing for a patient unlike those in training.",
    )
    simple: bool = option(False, "", "Recommend by the simple rule, a tree of depth two.")
    stage: Count = option(1, "K", "For a rule that was trained with --then: which decision.")
    strict: bool = option(
        False, "", "Write nothing, and exit with 2, unless the result is trusted."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class StudyOptions(Accepting, Filtered, Seeded):
    """How the rows came about. A rule never hands these on to a new cohort."""

    propensity: Annotated[str, BeforeValidator(parse_propensity)] = option(
        "estimate",
        "SPEC",
        "How arms were assigned: estimate, randomized, A=0.7,B=0.3, column:NAME or "
        "A=column:PA,B=column:PB.",
    )
    clip: Annotated[float, Field(gt=0, lt=0.5)] | None = option(
        None,
        "BOUND",
        "Lowest estimated propensity. Default: 0.01, or a tenth of the smallest arm's share "
        "if that is less.",
    )
    trim: bool = option(False, "", "Drop the rows with a propensity at or below that bound.")
    sample: Annotated[int, Field(ge=100)] | None = option(
        None, "ROWS", "Use about this many rows, picked at random, if there are more."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class RoleOptions(Options):
    treatment: Text = option(..., "COL", "The arm, or the dose, that each row received.")
    outcome: Text = option(..., "COL", "The outcome.")
    features: Names | None = option(
        None, "A,B", "The features. Default: every column with no other role."
    )
    exclude: Names = option(
        [], "A,B", "Columns that are not features, such as any measured after treatment began."
    )
    id: Text | None = option(None, "COL", "Row key; scoring copies it to its output.")
    cluster: Text | None = option(None, "COL", "Rows that belong together, such as a site.")
    weight: Text | None = option(None, "COL", "Sampling weights.")
    reference: Text | None = option(
        None, "LABEL", "The arm that others are compared with, and that gets ties."
    )
    minimize: bool = option(False, "", "Lower outcomes are better.")
    positive: Labels | None = option(None, "A,B", "The values of the outcome that count as 1.")
    event: Text | None = option(None, "COL", "The outcome is a censored time; 1 where it was seen.")
    censored: Text | None = option(
        None, "COL", "In place of --event: 1, or any positive code, where follow-up ended first."
    )
    event_codes: Names = option([], "A,B", "The values of --event that are the event. Default: 1.")
    competing: Names = option([], "A,B", "The values of --event that rule the event out.")
    missing_outcome: MissingOutcome = option(
        "adjust", "HOW", "adjust (weight for the chance of being observed), drop, or zero."
    )
    horizon: Moment | None = option(None, "T", "With --event: the time up to which events count.")
    measure: Measure = option(
        "mean-time", "WHAT", "With --horizon: mean-time (free of the event), or risk (of it)."
    )
    cost: Annotated[dict[str, float], BeforeValidator(as_pairs)] = option(
        {}, "ARM=AMOUNT", "The cost of an arm, in the outcome's units. Repeatable."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class RestrictionOptions(Options):
    """A rule stores these. Given again, they add to what it has."""

    eligible: str | None = option(
        None,
        "EXPR",
        "Who the rule is for, such as 'nodes > 0'. Others get no recommendation.",
        merge=lambda each: joined(each, "and"),
    )
    forbid: Annotated[dict[str, str], BeforeValidator(conditions_by_arm)] = option(
        {}, "ARM=EXPR", "Patients who match may not get this arm, as in 'B=egfr < 30'. Repeatable."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class DesignOptions(Options):
    """How the study was run. `evaluate` takes these over from training, unless they are given."""

    strata: Names = option(
        [], "A,B", "Arms were randomized within these groups, in any ratios.", merge=",".join
    )
    entry: Text | None = option(None, "COL", "When each patient came under observation.")
    treated_at: Text | None = option(
        None, "COL", "When treatment began. After the landmark, it counts as the reference arm."
    )
    origin: Text | None = option(
        None, "COL", "Where times are dates: the date from which each patient's days count."
    )
    exposure: Text | None = option(
        None, "COL", "The outcome is a count over this much time. Estimates are rates."
    )
    prevalence: Annotated[float, Field(gt=0, lt=1)] | None = option(
        None, "SHARE", "Rows were sampled by their outcome, which this share of the population has."
    )
    instrument: Text | None = option(
        None, "COL", "An offer or assignment of two values, where --treatment is what was taken."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class CohortOptions(DesignOptions, RestrictionOptions, RecodingOptions, StudyOptions, RoleOptions):
    landmark: Moment | None = option(
        None, "T", "With --event: keep those who were still followed, free of the event, at T."
    )
    adjust: Names = option(
        [],
        "A,B",
        "Confounders that the rule may not use; rest means all with no other role.",
        merge=",".join,
    )
    estimand: EstimandName = option(
        "all", "WHOM", "Whom the estimates average over: all, treated or overlap."
    )
    then: Annotated[dict[str, Names], BeforeValidator(as_text_pairs)] = option(
        {},
        "COL=A,B",
        "A later decision: its treatment, and the columns that become known just before it. "
        "Repeatable, in order.",
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchOptions(Options):
    param: Pairs = option(
        {}, "KEY=VALUE", "Fix a parameter; KEY=V1,V2 gives the values to search. Repeatable."
    )
    tune: bool = option(True, "", "No search: the given parameters, and defaults for the rest.")
    folds: Folds | None = option(None, "K", "Folds of the search. Default: 10, 5 or 3, by size.")
    outer_folds: Folds | None = option(None, "K", "Folds of the validation around the search.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class QuestionOptions(Options):
    """Further estimates. But for a limit, they leave the rule as it is."""

    subgroups: Names = option([], "A,B", "Estimate the effects within the groups of these columns.")
    cut: Annotated[dict[str, Listed[str]], BeforeValidator(as_text_pairs)] = option(
        {}, "COL=A,B", "Subgroups of a number or a date: up to A, up to B, and above. Repeatable."
    )
    versus: Text | None = option(
        None, "COL", "What another rule, such as a guideline, recommends. No feature."
    )
    also: Names = option(
        [], "A,B", "Further outcomes to report, such as harms. No features.", merge=",".join
    )
    limit: Annotated[dict[str, Annotated[float, Field(ge=0)]], BeforeValidator(as_pairs)] = option(
        {},
        "COL=AMOUNT",
        "The rule may raise the mean of COL by at most this over the reference arm. Repeatable.",
    )
    negative_control: Names = option(
        [],
        "A,B",
        "Outcomes that the treatment cannot change. An effect on one is grave.",
        merge=",".join,
    )

    @property
    def further(self) -> list[str]:
        return list(dict.fromkeys([*self.also, *self.limit, *self.negative_control]))


@dataclasses.dataclass(frozen=True, kw_only=True)
class DoseOptions(Options):
    dose: bool = option(False, "", "The treatment is an amount. The rule recommends a number.")
    dose_range: Annotated[Listed[float], AfterValidator(checked_dose_range)] | None = option(
        None, "LOW,HIGH", "The doses that may be recommended. Default: all that the data supports."
    )
    dose_step: Annotated[float, Field(gt=0)] | None = option(
        None, "STEP", "Recommend only multiples of this."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExpectingDoses(Options):
    dose: bool = option(False, "", "Optional: refuse a rule that is not for doses.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrainOptions(DoseOptions, QuestionOptions, SearchOptions, CohortOptions):
    method: str = option("auto", "NAME", f"One of {METHOD_NAMES}.")
    validate: bool = option(True, "", "Skip the evaluation of the rule.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tracked(Options):
    """Apart from TrainOptions, which a model records: an address may hold credentials."""

    mlflow: Text | None = option(None, "URI", "Log the run and the model to this MLflow server.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Resumable(Options):
    checkpoint: Text | None = option(
        None, "DIR", "Keep finished steps there, so that the same job goes on after a crash."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Labelled(Options):
    label: TextPairs = option({}, "NAME=TEXT", "Readable text for a column or an arm. Repeatable.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class CompareOptions(SearchOptions, CohortOptions):
    methods: Names = option([], "A,B", "Default: every method that can take the cohort.")
    repeats: Count = option(3, "R", "Repeats of the cross-validation; the paper has 100.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class EvaluateOptions(
    ExpectingDoses,
    QuestionOptions,
    DesignOptions,
    RestrictionOptions,
    RecodingOptions,
    Budgeted,
    StudyOptions,
):
    treatment: Text | None = option(None, "COL", "Default: the column used in training.")
    outcome: Text | None = option(None, "COL", "Default: the column used in training.")
    event: Text | None = option(None, "COL", "Default: the column used in training.")
    censored: Text | None = option(None, "COL", "In place of --event. Default: as in training.")
    event_codes: Names | None = option(None, "A,B", "Default: as in training.")
    competing: Names | None = option(None, "A,B", "Default: as in training.")
    missing_outcome: MissingOutcome | None = option(
        None, "HOW", "adjust, drop or zero. Default: zero if training had it, or else adjust."
    )
    cluster: Text | None = option(None, "COL", "Default: the column used in training, if here.")
    weight: Text | None = option(None, "COL", "Default: the column used in training, if here.")
    positive: Labels | None = option(None, "A,B", "Needed if the outcome's values are new.")
    minimize: bool = option(False, "", "Lower outcomes are better. Default: as in training.")
    maximize: bool = option(False, "", "Higher outcomes are better. Default: as in training.")
    adjust: Names = option(
        [],
        "A,B",
        "Confounders besides those of training; rest means all with no other role.",
        merge=",".join,
    )
    estimand: EstimandName | None = option(
        None, "WHOM", "all, treated or overlap. Default: as in training."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReportedEvaluation(Labelled, EvaluateOptions):
    report: Text | None = option(None, "FILE.html", "Also write a report on this evaluation.")
    overwrite: bool = option(False, "", "Replace an earlier report at that path.")
