"""The former way to `ResidualModel.given`."""

from rmixed.mixed.linear.residuals.within_subject.conditional import GivenVisits as Given

__all__ = ["Given"]
