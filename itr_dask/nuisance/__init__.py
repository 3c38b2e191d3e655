"""Cross-fitted models of the treatment and the outcome."""

from itr_dask.nuisance.censoring import Payoff, check_horizon, pseudo_outcomes
from itr_dask.nuisance.cross_fitting import CrossFit
from itr_dask.nuisance.doses.density import DoseChances, DoseDensity
from itr_dask.nuisance.doses.fitting import with_dose_density
from itr_dask.nuisance.fixed_levels import FixedEffects
from itr_dask.nuisance.missingness import with_response_weights
from itr_dask.nuisance.outcome import (
    arm_codes,
    as_zero_or_one,
    fit_outcome,
    outcome_form,
    with_outcome_hat,
)
from itr_dask.nuisance.propensity import fit_propensities, with_propensities
from itr_dask.nuisance.screening import promising_columns
from itr_dask.nuisance.stack import fit_by_codes
