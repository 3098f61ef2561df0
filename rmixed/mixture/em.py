"""Plain and penalised EM.

The M-step sets Sₖ to Mₖ/(Nₖ + κ) and the weights in proportion to Nₖ + ζ, in the symbols of ``likelihood``.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rmixed.mixture.likelihood import Expectation, Likelihood
from rmixed.mixture.parameters import Mixture, root_of


def em_steps(likelihood: Likelihood, mixture: Mixture) -> Iterator[tuple[Mixture, Expectation]]:
    """The start and then every iterate, each with its E-step."""
    while True:
        expectation = likelihood.at(mixture)
        yield mixture, expectation
        mixture = _maximise(mixture, expectation)


def _maximise(mixture: Mixture, expectation: Expectation) -> Mixture:
    moments = expectation.moments / expectation.moments[:, -1:, -1:]
    shifts = moments[:, :-1, -1]
    roots = root_of(moments[:, :-1, :-1] - shifts[:, :, None] * shifts[:, None])
    masses = expectation.counts + expectation.likelihood.concentration
    return mixture.moved(masses / np.sum(masses), shifts, roots)
