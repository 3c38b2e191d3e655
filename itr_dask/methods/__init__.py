"""One short file per method."""

from itr_dask.methods.catalogue import METHODS, PAPER_METHODS, method_named
from itr_dask.methods.method import Grid, Method, Params
from itr_dask.methods.rounds import cates, sharing_workers
