# Rscript forest.R FOLDER: grf's causal forest, untuned. In train.csv, the arm and the outcome come first.
path <- function(name) file.path(commandArgs(TRUE)[1], name)
data <- read.csv(path("train.csv"))
# The default of 2,000 trees would take ten minutes for one large table.
trees <- if (nrow(data) > 5000) 500 else 2000
forest <- grf::causal_forest(data[-(1:2)], data[[2]], data[[1]], num.trees = trees, seed = 1, num.threads = 1)
cat(predict(forest, read.csv(path("test.csv")), num.threads = 1)$predictions)
