"""The row filter: parsed into a tree of conditions, and never run as code."""

from itr_dask.tables.where.conditions import Condition
from itr_dask.tables.where.parser import parse_where

__all__ = ["Condition", "parse_where"]
