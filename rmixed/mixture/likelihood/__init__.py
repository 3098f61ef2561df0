"""The likelihood and its derivatives, and which kind of them serves a ``covariance_type``. Internal."""

from __future__ import annotations

from rmixed.mixture.covariance.factors import FactorMixture
from rmixed.mixture.covariance.forms import FULL, FactorForm
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.covariance.sample import Sample
from rmixed.mixture.likelihood.augmented import AugmentedLikelihood, AugmentedObjective
from rmixed.mixture.likelihood.expectation import Likelihood
from rmixed.mixture.likelihood.factor import FactorObjective
from rmixed.mixture.likelihood.factor_expectation import FactorLikelihood
from rmixed.mixture.likelihood.objective import MixtureObjective
from rmixed.mixture.likelihood.restricted import RestrictedLikelihood, RestrictedObjective
from rmixed.mixture.prior import Prior


def likelihood_of(sample: Sample, count: int, prior: Prior, together: int = 1) -> Likelihood:
    if isinstance(sample.form, FactorForm):
        return FactorLikelihood.of(sample, count, prior, together)
    kind = AugmentedLikelihood if sample.form is FULL else RestrictedLikelihood
    return kind.of(sample, count, prior, together)


def objective_near(likelihood: Likelihood, origin: Mixture, rough: bool = False) -> MixtureObjective:
    if isinstance(origin, FactorMixture):
        return FactorObjective(likelihood, origin)
    kind = AugmentedObjective if likelihood.form is FULL else RestrictedObjective
    return kind(likelihood, origin, rough)
