"""The files of Excel and of statistics packages. They are read whole, so their size is limited."""

from collections.abc import Callable

from itr_dask.tables.files import File
from itr_dask.tables.packages.excel import open_excel
from itr_dask.tables.packages.r import open_r
from itr_dask.tables.packages.sas import open_sas
from itr_dask.tables.packages.statistical import open_spss, open_stata
from itr_dask.tables.source import Source

# These files can hold several tables, so their readers also take the name of one.
WITH_SHEETS: dict[str, Callable[[File, str | None], Source]] = {
    **dict.fromkeys([".xlsx", ".xlsm"], open_excel),
    **dict.fromkeys([".rds", ".rda", ".rdata"], open_r),
}
SINGLE: dict[str, Callable[[File], Source]] = {
    ".dta": open_stata,
    **dict.fromkeys([".sav", ".zsav"], open_spss),
    **dict.fromkeys([".sas7bdat", ".xpt"], open_sas),
}
