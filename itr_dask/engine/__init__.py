"""Where work runs, and the only code that calls XGBoost."""
