"""Reaching an optimum on the boundary of a set of stochastic matrices. Internal."""
