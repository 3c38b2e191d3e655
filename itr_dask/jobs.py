"""What each command takes: its arguments and options. Like `options`, quick to import."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

from itr_dask.options import (
    Budgeted,
    CompareOptions,
    Count,
    EvaluateOptions,
    Filtered,
    Listed,
    Names,
    Options,
    Seeded,
    Text,
    TrainOptions,
    option,
)

DATA_HELP = "A Parquet file, folder or glob, or a delimited text file."
Scenario = Annotated[int, Field(ge=1, le=5)]


@dataclass(frozen=True, kw_only=True)
class Job(Options):
    # The fields that the command line takes by position.
    arguments: ClassVar[tuple[str, ...]] = ()

    scheduler: str | None = option(
        None, "ADDRESS", "A running Dask scheduler. Default: DASK_SCHEDULER_ADDRESS, if set."
    )
    workers: Count | None = option(None, "N", "Workers of the local cluster used otherwise.")
    json: bool = option(False, "", "Print the result as one JSON object.")
    quiet: bool = option(False, "", "Show no progress. Warnings are still shown.")


@dataclass(frozen=True, kw_only=True)
class Writing(Options):
    out: Text = option(..., "PATH", "Where to write the result.")
    overwrite: bool = option(False, "", "Replace an earlier result at that path.")


@dataclass(frozen=True, kw_only=True)
class TrainJob(Job, Writing, TrainOptions):
    """Learn a rule, say whether it beats the best single arm, and save it."""

    arguments = ("data",)
    data: Text = option(..., "DATA", DATA_HELP)


@dataclass(frozen=True, kw_only=True)
class ScoreJob(Job, Budgeted, Seeded, Filtered, Writing):
    """Recommend an arm for every row: a Parquet folder, or one file if PATH ends in .csv."""

    arguments = ("model", "data")
    model: Text = option(..., "MODEL", "A model folder.")
    data: Text = option(..., "DATA", DATA_HELP)
    keep: Names = option([], "A,B", "Columns to copy to the output.")
    explain: bool = option(False, "", "Add each feature's SHAP contribution to each score.")


@dataclass(frozen=True, kw_only=True)
class EvaluateJob(Job, EvaluateOptions):
    """Measure a saved rule on a new cohort."""

    arguments = ("model", "data")
    model: Text = option(..., "MODEL", "A model folder.")
    data: Text = option(..., "DATA", DATA_HELP)


@dataclass(frozen=True, kw_only=True)
class CompareJob(Job, CompareOptions):
    """Compare methods on one cohort, by repeated cross-validation."""

    arguments = ("data",)
    data: Text = option(..., "DATA", DATA_HELP)


@dataclass(frozen=True, kw_only=True)
class SimulateJob(Job, Seeded, Writing):
    """Write a cohort from one of the paper's five scenarios, as partitioned Parquet."""

    scenario: Scenario = option(..., "1..5", "The treatment effect.")
    rows: Count = option(..., "N", "Number of rows.")
    features: Count = option(10, "P", "Number of features.")
    partitions: Count | None = option(None, "K", "Number of files. Default: one per 250,000 rows.")
    confounding: Annotated[float, Field(ge=0)] = option(
        0.0, "STRENGTH", "0 is a randomized trial; at 1, chances run from about 0.1 to 0.9."
    )


@dataclass(frozen=True, kw_only=True)
class ReproduceJob(Job, Seeded, Writing):
    """Run the paper's simulation study. Run it again with the same --out to go on."""

    scenarios: Listed[Scenario] = option([1, 2, 3, 4, 5], "1,2", "Default: all five.")
    methods: Names = option([], "A,B", "Default: the paper's eight.")
    repeats: Count = option(100, "R", "Runs for each cell and method.")
    rows: Listed[Annotated[int, Field(ge=80)]] = option(
        [100, 400, 800], "N,M", "Training rows. Default: 100,400,800."
    )
    features: Listed[Count] = option([10, 50], "P,Q", "Numbers of features. Default: 10,50.")


JOBS: dict[str, type[Job]] = {
    "train": TrainJob,
    "score": ScoreJob,
    "evaluate": EvaluateJob,
    "compare": CompareJob,
    "simulate": SimulateJob,
    "reproduce": ReproduceJob,
}
