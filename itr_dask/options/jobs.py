"""What each command takes: its arguments and options. Like `options`, quick to import."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from itr_dask.options.declaring import Count, Listed, Names, Options, Text, option
from itr_dask.options.groups import (
    Budgeted,
    CompareOptions,
    ExpectingDoses,
    Filtered,
    Labelled,
    Recommending,
    ReportedEvaluation,
    Resumable,
    Seeded,
    Tracked,
    TrainOptions,
)

DATA_HELP = "A file, folder or glob: Parquet, Delta, delimited text, Excel, SPSS, Stata, SAS or R."
MODEL_HELP = "A model folder, or a registry, which means its current version."
Scenario = Annotated[int, Field(ge=1, le=5)]


@dataclass(frozen=True, kw_only=True)
class Job(Options):
    # The fields that the command line takes by position.
    arguments: ClassVar[tuple[str, ...]] = ()

    json: bool = option(False, "", "Print the result as one JSON object.")
    quiet: bool = option(False, "", "Show no progress. Warnings are still shown.")


@dataclass(frozen=True, kw_only=True)
class ClusterJob(Job):
    scheduler: str | None = option(
        None, "ADDRESS", "A running Dask scheduler. Default: DASK_SCHEDULER_ADDRESS, if set."
    )
    workers: Count | None = option(
        None, "N", "One-core workers of the local cluster used otherwise."
    )


@dataclass(frozen=True, kw_only=True)
class Writing(Options):
    out: Text = option(..., "PATH", "Where to write the result.")
    overwrite: bool = option(False, "", "Replace an earlier result at that path.")


@dataclass(frozen=True, kw_only=True)
class TrainJob(ClusterJob, Writing, Resumable, Tracked, TrainOptions):
    """Learn a rule, say whether it beats the best single arm, and save it."""

    arguments = ("data",)
    data: Text = option(..., "DATA", DATA_HELP)
    out: Text = option("", "PATH", "Where to write the rule. Needed unless --dry-run is given.")
    dry_run: bool = option(
        False, "", "Check the data, print the question, the roles and the memory, and fit nothing."
    )

    def __post_init__(self) -> None:
        if not (self.out or self.dry_run):
            raise ValueError("--out is required")


@dataclass(frozen=True, kw_only=True)
class RetrainJob(ClusterJob, Resumable, Tracked, TrainOptions):
    """Train a new version in a registry, and promote it unless it is worse than the current one."""

    arguments = ("data",)
    data: Text = option(..., "DATA", DATA_HELP)
    registry: Text = option(..., "DIR", "The registry folder. The first run creates it.")
    margin: Annotated[float, Field(ge=0)] | None = option(
        None,
        "AMOUNT",
        "The loss, in outcome units, that a new version must rule out. Default: by size.",
    )


@dataclass(frozen=True, kw_only=True)
class RegistryJob(Job):
    """List the versions of a registry, promote one, or roll back to the one before."""

    arguments = ("action", "registry", "version")
    action: Literal["list", "promote", "rollback"] = option(
        ..., "ACTION", "list, promote or rollback."
    )
    registry: Text = option(..., "DIR", "The registry folder.")
    version: Count | None = option(None, "[VERSION]", "The version to promote.")


@dataclass(frozen=True, kw_only=True)
class ReportJob(Job, Labelled, Writing):
    """Write one self-contained HTML page about a rule."""

    arguments = ("model",)
    model: Text = option(..., "MODEL", MODEL_HELP)


@dataclass(frozen=True, kw_only=True)
class ScoreJob(
    ClusterJob, Resumable, ExpectingDoses, Recommending, Budgeted, Seeded, Filtered, Writing
):
    """Recommend a treatment for every row: a Parquet folder, or one file if PATH ends in .csv."""

    arguments = ("model", "data")
    model: Text = option(..., "MODEL", MODEL_HELP)
    data: Text = option(..., "DATA", DATA_HELP)
    keep: Names = option([], "A,B", "Columns to copy to the output.")
    details: bool = option(
        False,
        "",
        "Add an interval for each score, the outcome under each arm, 'supported' and 'reason'.",
    )
    explain: bool = option(False, "", "Add each feature's SHAP contribution to each score.")


@dataclass(frozen=True, kw_only=True)
class ExportJob(Job, Recommending, Writing):
    """Write a rule as one SQL query, to run in a database."""

    arguments = ("model",)
    model: Text = option(..., "MODEL", MODEL_HELP)
    sql: Text = option(..., "DIALECT", "duckdb, postgres, snowflake, bigquery or spark.")
    table: Text = option(..., "NAME", "The table of patients, such as clinic.patients.")
    keep: Names = option([], "A,B", "Columns to copy to the output.")


@dataclass(frozen=True, kw_only=True)
class EvaluateJob(ClusterJob, ReportedEvaluation):
    """Measure a saved rule on a new cohort."""

    arguments = ("model", "data")
    model: Text = option(..., "MODEL", MODEL_HELP)
    data: Text = option(..., "DATA", DATA_HELP)


@dataclass(frozen=True, kw_only=True)
class CompareJob(ClusterJob, CompareOptions):
    """Compare methods on one cohort, by repeated cross-validation."""

    arguments = ("data",)
    data: Text = option(..., "DATA", DATA_HELP)


@dataclass(frozen=True, kw_only=True)
class SimulateJob(ClusterJob, Seeded, Writing):
    """Write a cohort from one of the paper's five scenarios, as partitioned Parquet."""

    scenario: Scenario = option(..., "1..5", "The treatment effect.")
    rows: Count = option(..., "N", "Number of rows.")
    features: Count = option(10, "P", "Number of features.")
    partitions: Count | None = option(None, "K", "Number of files. Default: one per 250,000 rows.")
    confounding: Annotated[float, Field(ge=0)] = option(
        0.0, "STRENGTH", "0 is a randomized trial; at 1, chances run from about 0.1 to 0.9."
    )


@dataclass(frozen=True, kw_only=True)
class ReproduceJob(ClusterJob, Seeded, Writing):
    """Run the paper's simulation study. Run it again with the same --out to go on."""

    scenarios: Listed[Scenario] = option([1, 2, 3, 4, 5], "1,2", "Default: all five.")
    methods: Names = option([], "A,B", "Default: the paper's eight.")
    repeats: Count = option(100, "R", "Runs for each cell and method.")
    rows: Listed[Annotated[int, Field(ge=80)]] = option(
        [100, 400, 800], "N,M", "Training rows. Default: 100,400,800."
    )
    features: Listed[Count] = option([10, 50], "P,Q", "Numbers of features. Default: 10,50.")


@dataclass(frozen=True, kw_only=True)
class FileJob(ClusterJob, Seeded):
    """Run the job in a YAML file, or its steps in order. Options here override the file's."""

    arguments = ("file",)
    file: Text = option(..., "JOB.yaml", "Holds command: and that command's options.")
    set: list[str] = option(
        [], "KEY=VALUE", "Override a key, such as param.max_depth=3. Repeatable.", repeatable=True
    )
    overwrite: bool = option(False, "", "Replace an earlier result.")
    fail_on_refusal: bool = option(
        False, "", "Stop, with exit code 3, if a retrain's version is not promoted."
    )


JOBS: dict[str, type[Job]] = {
    "train": TrainJob,
    "score": ScoreJob,
    "export": ExportJob,
    "evaluate": EvaluateJob,
    "compare": CompareJob,
    "report": ReportJob,
    "retrain": RetrainJob,
    "registry": RegistryJob,
    "simulate": SimulateJob,
    "reproduce": ReproduceJob,
}
