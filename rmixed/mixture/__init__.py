"""Gaussian mixtures, fitted on the manifold of positive definite matrices."""

from rmixed.mixture.covariance.degeneracy import CollapseWarning
from rmixed.mixture.estimator import GaussianMixture
from rmixed.mixture.prior import Prior
from rmixed.mixture.selection import Selection, select_components
from rmixed.mixture.uncertainty import StandardErrors

__all__ = ["CollapseWarning", "GaussianMixture", "Prior", "Selection", "StandardErrors", "select_components"]
