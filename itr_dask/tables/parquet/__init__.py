"""Parquet files, read by row group."""

from itr_dask.tables.parquet.source import ParquetSource

__all__ = ["ParquetSource"]
