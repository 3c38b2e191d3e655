"""From a table to a checked, encoded cohort: roles, one schema, folds."""
