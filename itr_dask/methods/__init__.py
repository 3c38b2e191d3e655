"""One short file per method."""

from itr_dask.methods.catalogue import METHODS, PAPER_METHODS, method_named
from itr_dask.methods.decision import (
    Decision,
    KernelMember,
    LinearMember,
    RiskMember,
    TreeMember,
    best_arm,
    cates,
)
from itr_dask.methods.method import Grid, Method, Params
