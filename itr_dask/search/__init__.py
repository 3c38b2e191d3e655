"""Cross-validation: the search for parameters, and the validation around it."""
