"""Random data from the models, and the frequentist studies that fit such data."""
