"""Delimited text. Opening reads every row once, so that a column's type holds for all of it."""

from itr_dask.tables.text.source import TextSource

__all__ = ["TextSource"]
