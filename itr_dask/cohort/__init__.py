"""From a table to a checked, encoded cohort: roles, one schema, folds."""

from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort, CohortInfo
from itr_dask.cohort.folds import Fold, folds_of
from itr_dask.cohort.hashing import FEATURES, IDENTITY, RESULT, mix, uniform
from itr_dask.cohort.loading import survey_study
from itr_dask.cohort.schema import Feature, Schema
from itr_dask.cohort.study import Study
