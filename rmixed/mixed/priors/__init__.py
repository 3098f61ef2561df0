"""Priors on the random terms' covariances."""
