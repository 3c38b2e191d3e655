"""Learn a rule for a treatment that is an amount."""

from itr_dask.methods.dosing.r_learner import Response, fit_responses
from itr_dask.methods.dosing.responses import HeldOutResponses
