"""Cross-fitted models of the treatment and the outcome."""
