"""Priors on the random terms' covariances, for an estimate that is not singular.

``prior=`` takes one of these for every term, or a dict of them by the name of a term or of a grouping factor. The
estimate is the mode of the posterior, as in R's blme, whose parameters these have.

Examples
--------
>>> dyestuff = rmixed.datasets.load("Dyestuff2")
>>> rmixed.lmer("Yield ~ 1 + (1 | Batch)", dyestuff, prior=Gamma(shape=2)).is_singular
False
"""

from rmixed.mixed.priors.densities import Gamma, InverseGamma, InverseWishart, Prior, Wishart

__all__ = ["Gamma", "InverseGamma", "InverseWishart", "Prior", "Wishart"]
