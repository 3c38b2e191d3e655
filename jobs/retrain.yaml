# For a schedule. With a date column, a rolling window is: where: visit >= today - 365 days
command: retrain
data: work/cohort
treatment: treatment
outcome: outcome
registry: work/registry
