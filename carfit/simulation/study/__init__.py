"""The frequentist studies of the priors: their designs, and fits of many data sets at once."""
