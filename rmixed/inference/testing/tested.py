"""One predictor's coefficients together with the distribution that their tests are referred to."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from rmixed.errors import OptionError
from rmixed.inference.smooths import with_smooths
from rmixed.inference.testing.degrees import method_of, reference_of, reference_with_smooths
from rmixed.inference.testing.reference import Reference
from rmixed.mixed.core.components import Component
from rmixed.mixed.core.estimate import Coefficients
from rmixed.mixed.core.fit import Fit


class Tested(NamedTuple):
    estimate: Coefficients
    reference: Reference
    is_asymptotic: bool


def tested(fit: Fit, ddf: str | None, component: str | None = None) -> Tested:
    """A `component` of None is all that the fit lists."""
    part = fit.component(component)
    if not part.is_listed:
        check_asymptotic(fit, ddf, part)
        return Tested(part.estimate, Reference(part.estimate.beta_root, None), True)
    reference = reference_of(fit, ddf)
    if (root := part.from_listed(reference.root)) is not reference.root:
        reference = replace(reference, root=root)
    return Tested(part.estimate, reference, method_of(fit, ddf) == "asymptotic")


def tested_with_smooths(fit: Fit, ddf: str | None, predictor: str) -> Tested:
    """For a predictor's columns of X and then those of its smooths."""
    if not fit.smooth_terms(predictor):
        return tested(fit, ddf, predictor)
    if not (part := fit.component(predictor)).is_listed:
        check_asymptotic(fit, ddf, part)
    estimate = with_smooths(fit, predictor)
    if method_of(fit, ddf) == "asymptotic":
        return Tested(estimate, Reference(estimate.beta_root, None), True)
    return Tested(estimate, reference_with_smooths(fit, ddf), False)


def check_asymptotic(fit: Fit, ddf: str | None, part: Component) -> None:
    if ddf is not None and method_of(fit, ddf) != "asymptotic":
        raise OptionError(
            f"ddf={ddf!r} is for the coefficients of the mean. component={part.name!r} has only ddf='asymptotic': "
            "Wald z and chi-square tests. For likelihood-ratio tests, use drop1()."
        )
