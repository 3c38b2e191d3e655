"""Whatever file or frame a user has, as a Dask DataFrame. See docs/input-files.md."""

from itr_dask.tables.kinds import Kind
from itr_dask.tables.opening import Data, Frame, open_table
from itr_dask.tables.table import Table
