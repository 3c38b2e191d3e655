"""Files on a disk or an object store."""

from itr_dask.storage.paths import StoragePath
from itr_dask.storage.publishing import INCOMPLETE, Output, publishing
