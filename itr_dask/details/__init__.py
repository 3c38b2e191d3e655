"""What a rule can say about one patient besides the score: intervals, outcomes and support."""

from itr_dask.details.fitting import Sources, fit_details, fit_feature_support
from itr_dask.details.intervals import Calibration
from itr_dask.details.outcomes import OutcomeScale
from itr_dask.details.patients import Details, Effects, Patients
from itr_dask.details.support import Support
