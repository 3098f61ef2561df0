"""A whole fit: its starts, the best of their solutions, and the warning if that one did not converge."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import sklearn.exceptions

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.errors import ConvergenceWarning, DataError, warn
from rmixed.mixture.degeneracy import collapsed_components
from rmixed.mixture.inputs import generator
from rmixed.mixture.likelihood import Likelihood
from rmixed.mixture.parameters import Mixture
from rmixed.mixture.prior import FLAT
from rmixed.mixture.sample import Sample
from rmixed.mixture.solvers import Settings, Solution, solve
from rmixed.mixture.starts import STARTS, around


class MixtureConvergenceWarning(ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """Caught by a filter on either package's warning."""


def best_solution(model: Any, sample: Sample, given: dict[str, Array]) -> Solution:
    """The best whitened solution, for an estimator's options and the given fields of its start.

    A collapse lowers the cost at will, so it would otherwise win more often the more starts there are.
    """
    _check_enough(sample, model.n_components)
    rng, likelihood = generator(model.random_state), Likelihood.of(sample, model.n_components, model.prior or FLAT)
    settings = Settings(model.solver, float(model.tol), int(model.max_iter), bool(model.warmup), int(model.batch_size))
    with Progress("Fitting the mixture", show=model.verbose) as progress:

        def watch(value: float) -> None:
            progress.update(note=f"log-likelihood per point {-value - sample.log_volume:.6f}")

        solutions = (solve(likelihood, start, settings, rng, watch) for start in _starts(model, sample, given, rng))
        return min(solutions, key=lambda each: (collapsed_components(sample, each.mixture).any(), each.values[-1]))


def report_convergence(solution: Solution, max_iter: int) -> None:
    """Warn unless the solution converged, or was asked to be just the start."""
    if max_iter and not solution.reason.converged:
        warn(
            f"The mixture did not converge in {len(solution.values) - 1} iterations: {solution.reason}. "
            "Raise max_iter or tol, or try prior=Prior() or fewer components.",
            MixtureConvergenceWarning,
        )


def _check_enough(sample: Sample, count: int) -> None:
    if count > (size := sample.weights.size):
        raise DataError(
            f"n_components={count} is more than the number of distinct points with positive weight "
            f"(n_samples={size}). Use at most {size}."
        )


def _starts(model: Any, sample: Sample, given: dict[str, Array], rng: np.random.Generator) -> Iterator[Mixture]:
    """Given means leave nothing to chance, so they make one start whatever ``n_init`` is."""
    white = sample.whiten_fields(given)
    if len(white) == 3:
        yield Mixture(**white)
    elif "means" in white:
        yield replace(around(sample, white["means"]), **white)
    else:
        for _ in range(model.n_init):
            yield replace(STARTS[model.init_params](sample, model.n_components, rng), **white)
