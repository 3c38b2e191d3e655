command: compare
data: work/cohort
treatment: treatment
outcome: outcome
methods: [indirect, direct-2, q-learning]
no-tune: true
outer-folds: 5
repeats: 2
