# On the rows that train.yaml left out.
command: evaluate
model: work/model
data: work/cohort
where: x10 > 0
