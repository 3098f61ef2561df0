"""The likelihood and its derivatives, and which kind of them serves a ``covariance_type``. Internal."""

from __future__ import annotations

from rmixed.mixture.covariance.forms import FULL
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.covariance.sample import Sample
from rmixed.mixture.likelihood.augmented import AugmentedLikelihood, AugmentedObjective
from rmixed.mixture.likelihood.expectation import Likelihood
from rmixed.mixture.likelihood.objective import MixtureObjective
from rmixed.mixture.likelihood.restricted import RestrictedLikelihood, RestrictedObjective
from rmixed.mixture.prior import Prior


def likelihood_of(sample: Sample, count: int, prior: Prior, together: int = 1) -> Likelihood:
    kind = AugmentedLikelihood if sample.form is FULL else RestrictedLikelihood
    return kind.of(sample, count, prior, together)


def objective_near(likelihood: Likelihood, origin: Mixture, rough: bool = False) -> MixtureObjective:
    kind = AugmentedObjective if likelihood.form is FULL else RestrictedObjective
    return kind(likelihood, origin, rough)
