"""Cross-validation: the search for parameters, and the validation around it."""

from itr_dask.search.criterion import follower_weights
from itr_dask.search.final_fit import FinalFit
from itr_dask.search.plan import FoldPlan, plan_folds, require_arm_sizes
from itr_dask.search.space import Space, given_values
from itr_dask.search.tuning import choose
from itr_dask.search.validation import Validation, score_held_out, validate
