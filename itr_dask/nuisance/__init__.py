"""Cross-fitted models of the treatment and the outcome. Each is a step; see `Analysis`."""

from itr_dask.nuisance.allocation import AllocationShares, StratumEffects
from itr_dask.nuisance.case_control import CaseWeights
from itr_dask.nuisance.censoring import Payoff, PseudoOutcomes, check_horizon, is_censored
from itr_dask.nuisance.compliers import ComplierModel
from itr_dask.nuisance.cross_fitting import CrossFit
from itr_dask.nuisance.doses.fitting import DoseIndexModel, DoseModel
from itr_dask.nuisance.dropout import Dropouts
from itr_dask.nuisance.further import FurtherModels, FurtherResponses
from itr_dask.nuisance.hazards import RelativeRisks
from itr_dask.nuisance.late_entry import EntryWeights, fit_entry_risks
from itr_dask.nuisance.missingness import ResponseModel
from itr_dask.nuisance.outcome import OutcomeModel, group_codes, outcome_form, zero_or_one
from itr_dask.nuisance.precision import Precision
from itr_dask.nuisance.propensity import PropensityModel, fit_propensities
from itr_dask.nuisance.rates import Rates
from itr_dask.nuisance.screening import promising_columns
from itr_dask.nuisance.stack import fit_by_codes, with_multipliers
from itr_dask.nuisance.trimming import FEWEST_UNITS, Trimming
