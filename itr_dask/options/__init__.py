"""Every option, defined once for the flags, the job files and the Python keywords.

This folder must stay quick to import: `itr --help` needs it.
"""

from itr_dask.options.declaring import Options, flag_of, parse, reason
from itr_dask.options.groups import (
    Budgeted,
    CohortOptions,
    CompareOptions,
    DateOrder,
    DesignOptions,
    DoseOptions,
    EvaluateOptions,
    Filtered,
    MissingOutcome,
    QuestionOptions,
    Recommending,
    RestrictionOptions,
    RoleOptions,
    SearchOptions,
    StudyOptions,
    Tracked,
    TrainOptions,
)
