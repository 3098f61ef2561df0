"""A whole fit: its starts, the best of their solutions, and the warning if that one did not converge."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sklearn.exceptions

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.errors import ConvergenceWarning, DataError, warn
from rmixed.mixture.covariance.degeneracy import collapsed_components, has_spare_component
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.covariance.sample import Sample, subsample
from rmixed.mixture.inputs import generator
from rmixed.mixture.likelihood import likelihood_of
from rmixed.mixture.likelihood.expectation import Likelihood
from rmixed.mixture.prior import FLAT
from rmixed.mixture.search.screening import proposals
from rmixed.mixture.search.solvers import Settings, Solution, solve
from rmixed.mixture.search.starts import STARTS, around

_TIE = 1e-8
# Data are large if this share of their rows has so many rows, and so many for each parameter.
_PART, _LEAST_ROWS, _ROWS_PER_PARAMETER = 8, 20_000, 100


class MixtureConvergenceWarning(ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """Caught by a filter on either package's warning."""


class _Ranked(NamedTuple):
    collapsed: bool
    solution: Solution


def best_solution(model: Any, sample: Sample, given: dict[str, Array]) -> Solution:
    """The best whitened solution, for an estimator's options and the given fields of its start.

    A collapse lowers the cost at will, so it would otherwise win more often the more starts there are.
    """
    _check_enough(sample, model.n_components)
    rng, likelihood = generator(model.random_state), likelihood_of(sample, model.n_components, model.prior or FLAT)
    settings = Settings(model.solver, float(model.tol), int(model.max_iter), bool(model.warmup), int(model.batch_size))
    part = _part(sample, likelihood, rng) if model.solver == "ntr" else None
    with Progress("Fitting the mixture", show=model.verbose) as progress:

        def watch(value: float) -> None:
            progress.update(note=f"log-likelihood per point {-value - sample.log_volume:.6f}")

        def fit(start: Mixture) -> _Ranked:
            last = settings
            if part is not None and settings.warmup and not given:
                start, last = _approached(sample, part, start, settings, rng), replace(settings, warmup=False)
            solution = solve(likelihood, start, last, rng, watch, part)
            return _Ranked(bool(collapsed_components(sample, solution.mixture).any()), solution)

        found = [each for offers in _starts(model, sample, given, rng) for each in _until_proper(sample, offers, fit)]
    return reduce(_better, found).solution


def _part(sample: Sample, whole: Likelihood, rng: np.random.Generator) -> Likelihood | None:
    """The likelihood of a sample of the rows, with the same penalty, if the data are large."""
    size = sample.weights.size // _PART
    if size < max(_LEAST_ROWS, _ROWS_PER_PARAMETER * sample.form.count_parameters(whole.count, sample.n_features)):
        return None
    part = subsample(sample, size, rng)
    return replace(whole, columns=part.columns, shares=part.weights / part.weights.sum())


def _approached(
    sample: Sample, part: Likelihood, start: Mixture, settings: Settings, rng: np.random.Generator
) -> Mixture:
    """The start, moved towards the optimum of a sample of the rows for as long as that gains more than its noise."""
    tol = 0.01 * sample.form.count_parameters(part.count, sample.n_features) / part.shares.size
    near = solve(part, start, replace(settings, tol=tol), rng, lambda _: None).mixture
    return start if collapsed_components(sample, near).any() or has_spare_component(sample, near) else near


def _until_proper(sample: Sample, offers: Iterable[list[Mixture]], fit: Callable[[Mixture], _Ranked]) -> list[_Ranked]:
    """The fits from one offer of starts after another, until one has not collapsed."""
    found: list[_Ranked] = []
    for starts in offers:
        fits = [fit(start) for start in starts]
        # Any collapse could be avoided by wasting the component, which is no proper fit either.
        found += [each for each in fits if not (found and has_spare_component(sample, each.solution.mixture))]
        if not all(each.collapsed for each in found):
            break
    return found


def _better(first: _Ranked, second: _Ranked) -> _Ranked:
    """The first wins a tie, or rounding would choose the order of the components."""
    if first.collapsed != second.collapsed:
        return second if first.collapsed else first
    return second if second.solution.values[-1] < first.solution.values[-1] - _TIE else first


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


def _starts(
    model: Any, sample: Sample, given: dict[str, Array], rng: np.random.Generator
) -> Iterator[Iterable[list[Mixture]]]:
    """For each of ``n_init``, lists of starts, each for use if the last collapses. Given means make one start."""
    white: dict[str, Any] = sample.whiten_fields(given)
    count = model.n_components
    if len(white) >= 3:
        yield [[sample.form.mixture(**white)]]
    elif "means" in white:
        yield [[replace(around(sample, white["means"]), **white)]]
    elif model.init_params == "auto":
        for _ in range(model.n_init):
            offers = proposals(sample, count, model.prior or FLAT, rng)
            yield ([replace(start, **white) for start in starts] for starts in offers)
    else:
        for _ in range(model.n_init):
            yield [[replace(STARTS[model.init_params](sample, count, rng), **white)]]
