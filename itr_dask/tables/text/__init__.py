"""Delimited text. Opening reads every row once, so that a column's type holds for all of it."""
