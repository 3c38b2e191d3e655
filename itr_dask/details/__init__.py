"""Fit what `score --details` needs: intervals, outcomes and support."""

from itr_dask.details.fitting import Sources, fit_details, fit_feature_support
