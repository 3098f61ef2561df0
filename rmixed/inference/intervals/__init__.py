"""Wald, profile and prediction intervals."""
