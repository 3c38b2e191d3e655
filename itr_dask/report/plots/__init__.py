"""The plots of the report, each with the same numbers as a table."""
