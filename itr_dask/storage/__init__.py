"""Files on a disk or an object store."""

from itr_dask.storage.paths import INCOMPLETE, StoragePath, staged
