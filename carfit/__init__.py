"""Exact Bayesian CAR and ICAR models for data on areas."""

__version__ = "0.1.0"
