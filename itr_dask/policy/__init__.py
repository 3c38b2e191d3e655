"""What a fitted rule is: its feature encoding, its models as plain arrays, and how it chooses.

It computes with NumPy alone, so that scoring a patient needs neither Dask nor XGBoost.
"""

from itr_dask.policy.advice import Advice, ArmAdvice, DoseAdvice, Policy, where_allowed
from itr_dask.policy.arms import ArmPolicy
from itr_dask.policy.decision import (
    Decision,
    KernelMember,
    LinearMember,
    RiskMember,
    ScaledMember,
    TreeMember,
)
from itr_dask.policy.doses.rule import DosePolicy
from itr_dask.policy.schema import Feature, Restrictions, Schema
