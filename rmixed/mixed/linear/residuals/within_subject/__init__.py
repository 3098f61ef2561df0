"""Residuals that are correlated within subjects: R is block-diagonal, and its blocks come from one covariance Σ."""

from rmixed.mixed.linear.residuals.within_subject.residual import WithinSubject

__all__ = ["WithinSubject"]
