"""The data model: rows, their stage and outcomes, and what holds for all of them."""

from itr_dask.cohort.block import Block, PerRow
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.dataset import Dataset, ExampleSet
from itr_dask.cohort.effort import Effort
from itr_dask.cohort.folds import Fold, folds_of
from itr_dask.cohort.info import CohortInfo, Setting
