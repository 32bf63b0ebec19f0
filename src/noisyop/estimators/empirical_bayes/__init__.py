"""The method ``empirical_bayes``: posteriors under several priors, averaged by their evidence."""
