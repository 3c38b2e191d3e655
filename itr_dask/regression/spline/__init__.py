"""A ridge regression on splines and their products, with penalties learned by empirical Bayes."""
