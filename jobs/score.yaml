command: score
model: work/model
data: work/cohort
keep: [x1, x2]
explain: true
out: work/scores.csv
overwrite: true
