"""Per-row AIPW scores, and the estimates and intervals that are made from them."""

from itr_dask.evaluation.aipw import aipw_effects, aipw_scores, gains, under_rival, under_rule
from itr_dask.evaluation.assessment import ArmAssessment, Assessment, DoseAssessment, Tested
from itr_dask.evaluation.dose_scores import DoseAipw
from itr_dask.evaluation.means import average, means
from itr_dask.evaluation.value import ipw_value, rule_value
