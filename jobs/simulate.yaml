# A confounded cohort for the other examples. Paths are relative to where you run `itr`.
command: simulate
scenario: 2
rows: 5000
features: 10
partitions: 4
confounding: 1
out: work/cohort
