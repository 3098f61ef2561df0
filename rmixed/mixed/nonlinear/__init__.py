"""Nonlinear mixed models: the parameters of a curve are the linear predictors of the generalised engine."""
