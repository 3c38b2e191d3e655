"""From a table to a checked, encoded cohort. A loaded rule imports `roles` and `known_rule`."""
