"""Which likelihood and objective serve a ``covariance_type``."""

from __future__ import annotations

from rmixed.mixture.augmented import AugmentedLikelihood, AugmentedObjective
from rmixed.mixture.forms import FULL
from rmixed.mixture.likelihood import Likelihood
from rmixed.mixture.objective import MixtureObjective
from rmixed.mixture.parameters import Mixture
from rmixed.mixture.prior import Prior
from rmixed.mixture.restricted import RestrictedLikelihood, RestrictedObjective
from rmixed.mixture.sample import Sample


def likelihood_of(sample: Sample, count: int, prior: Prior, together: int = 1) -> Likelihood:
    kind = AugmentedLikelihood if sample.form is FULL else RestrictedLikelihood
    return kind.of(sample, count, prior, together)


def objective_near(likelihood: Likelihood, origin: Mixture, rough: bool = False) -> MixtureObjective:
    kind = AugmentedObjective if likelihood.form is FULL else RestrictedObjective
    return kind(likelihood, origin, rough)
