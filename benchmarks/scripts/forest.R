# Rscript forest.R FOLDER: grf's causal forest, untuned. In train.csv, the arm and the outcome come first.
path <- function(name) file.path(commandArgs(TRUE)[1], name)
data <- read.csv(path("train.csv"))
forest <- grf::causal_forest(data[-(1:2)], data[[2]], data[[1]], seed = 1, num.threads = 1)
cat(predict(forest, read.csv(path("test.csv")), num.threads = 1)$predictions)
