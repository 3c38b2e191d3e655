"""What the analyses find, as frozen dataclasses. Models and registries store these."""

from itr_dask.results.conversion import Json, as_json, inline
from itr_dask.results.estimates import SMALLEST_GROUP, Estimates, Interval, Verdict
from itr_dask.results.summary import Summary
