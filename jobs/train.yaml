command: train
data: work/cohort
treatment: treatment
outcome: outcome
where: x10 <= 0
method: direct-2
param:
  max_depth: [2, 3]
  learning_rate: 0.2
folds: 3
out: work/model
