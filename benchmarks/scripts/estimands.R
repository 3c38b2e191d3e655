# Rscript estimands.R DATA.csv: the first two columns are the arm and the outcome.
data <- read.csv(commandArgs(TRUE)[1])
forest <- grf::causal_forest(data[-(1:2)], data[[2]], data[[1]], seed = 1, num.threads = 1)
for (whom in c("all", "treated", "overlap")) {
  cat(grf::average_treatment_effect(forest, target.sample = whom), "\n")
}
