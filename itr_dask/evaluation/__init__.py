"""Per-row AIPW scores, and the estimates and intervals that are made from them."""

from itr_dask.evaluation.aipw import aipw_effects, aipw_scores, gains, recommended, under_rule
from itr_dask.evaluation.budget_curve import BudgetPoint, assess_budgets
from itr_dask.evaluation.dose_scores import DoseAipw
from itr_dask.evaluation.dose_value import assess_doses
from itr_dask.evaluation.means import Interval, means
from itr_dask.evaluation.sensitivity import Sensitivity, assess_sensitivity
from itr_dask.evaluation.subgroups import SMALLEST_GROUP, Subgroups, assess_subgroups
from itr_dask.evaluation.targeting import ScoreGroup, Targeting, assess_targeting
from itr_dask.evaluation.value import Estimates, Verdict, assess_value, ipw_value, rule_value
