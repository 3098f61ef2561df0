"""Gaussian mixtures with all their defaults, beside scikit-learn's with all of its own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sklearn import datasets, mixture

from benchmarks.mixture_workloads import overlapping
from benchmarks.races import Race
from rmixed.mixture import GaussianMixture


def _defaults(work: str, load: Callable[[], Any], count: int, kind: str) -> Race:
    def fitter(estimator: Any) -> Callable[[Any], Any]:
        return lambda points: estimator(count, covariance_type=kind, random_state=0).fit(points)

    return Race(work, lambda _: load().data, fitter(GaussianMixture), "scikit-learn", fitter(mixture.GaussianMixture))


RACES = {
    "digits_diag": _defaults("Ten diagonal components, raw digits", datasets.load_digits, 10, "diag"),
    "digits_full": _defaults("Ten full components, raw digits", datasets.load_digits, 10, "full"),
    "iris": _defaults("Three full components, iris", datasets.load_iris, 3, "full"),
    "wine": _defaults("Three diagonal components, wine", datasets.load_wine, 3, "diag"),
    "million_points": Race(
        "Five overlapping components, a million rows of 10 columns",
        lambda scale: overlapping(int(1e6 * scale), 10, 5, 0.3, 1),
        lambda points: GaussianMixture(5, random_state=0).fit(points),
    ),
}
