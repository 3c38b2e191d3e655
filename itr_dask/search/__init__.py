"""Cross-validation: the search for parameters, and the validation around it."""

from itr_dask.search.criterion import follower_weights
from itr_dask.search.plan import FEWEST_UNITS, FoldPlan, plan_folds, require_arm_sizes
from itr_dask.search.space import Space, given_values
from itr_dask.search.tuning import Tried, choose
from itr_dask.search.validation import score_held_out, validate
