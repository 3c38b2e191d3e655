"""The `itr` command: parsing and printing only."""

from itr_dask.cli.app import main

__all__ = ["main"]
