"""What the linear model can tell inference, beyond what every fit can."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import linalg

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError
from rmixed.formula.design import Design, Rows
from rmixed.linalg.threads import serial_blas
from rmixed.linalg.triangles import square_root
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.parts import Equations, Gaussian
from rmixed.mixed.core.related import relation_parts
from rmixed.mixed.core.uncertainty import Uncertainty, root_given_smoothness
from rmixed.mixed.linear.batch.descent import can_batch
from rmixed.mixed.linear.batch.estimates import optima_of, separate_estimates
from rmixed.mixed.linear.criterion import LinearValue
from rmixed.mixed.linear.estimate import estimate_at, uncertainty_at
from rmixed.mixed.linear.kenward_roger import adjustment_at
from rmixed.mixed.linear.restricted import spanning_columns
from rmixed.mixed.priors.criterion import penalised, unpenalised

if TYPE_CHECKING:
    from rmixed.mixed.linear.fit import LinearFit

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class LinearGaussian(Gaussian):
    fit: LinearFit

    def uncertainty(self) -> Uncertainty:
        return self.fit.cached("uncertainty", self._of_batch if "batch" in self.fit.cache else self._measured)

    def _of_batch(self) -> Uncertainty:
        shared, place = self.fit.cache["batch"]
        if "uncertainty" not in shared:
            with np.errstate(all="ignore"):  # responses that did not settle have no optimum there
                shared["uncertainty"] = uncertainty_at(shared["point"])
        stacked = shared["uncertainty"]
        return Uncertainty(stacked.root[place], stacked.slopes[place], stacked.dispersion_covariance)

    def _measured(self) -> Uncertainty:
        optimum = self.fit.cache.pop("optimum", None)
        with serial_blas((optimum or self.fit).model.system.work):
            return uncertainty_at(self.full_point() if optimum is None else optimum.with_log_variance())

    def full_point(self) -> CriterionValue:
        """The criterion at the estimate, with any prior. Unless σ is known, log σ² follows the terms."""
        fit = self.fit
        criterion = penalised(fit.criterion(profiled=False), fit.options.prior)
        scale = [EuclideanSpace(np.array([2 * math.log(fit.estimate.sigma)]))] if fit.has_scale else []
        extra = [*scale, *fit.model.residual.start, *relation_parts(fit.model.relations)]
        point = criterion.evaluate(criterion.covariances.space(fit.whitened, extra))
        if not math.isfinite(point.value):
            raise DataError(
                "the model fits the response exactly, up to rounding, so the uncertainty of its variances cannot be "
                "computed. Check that the response varies within the groups."
            )
        return point

    def kenward_roger(self) -> tuple[Array, Array, Array]:
        fit = self.fit
        if not fit.options.reml:
            raise OptionError(
                "ddf='kenward-roger' needs a REML fit, and this one is by maximum likelihood. "
                "Use refit(REML=True) first, or ddf='satterthwaite'."
            )
        if relation_parts(fit.model.relations):
            raise OptionError(
                "ddf='kenward-roger' is not available where a covariance between levels has parameters of its own. "
                "Use ddf='satterthwaite'."
            )
        if residuals := fit.residual_model:
            residuals.check_dense("ddf='kenward-roger'")
        return adjustment_at(self.full_point(), len(fit.estimate.beta), fit.has_scale)

    def changes(self, function: Callable[[Fit], Array]) -> list[Array]:
        """By central differences."""
        fit, point, found = self.fit, self.full_point(), []

        def moved(step: Array) -> Array:
            plain = cast(LinearValue, unpenalised(point.criterion.evaluate(point.space.retract(step)))[0])
            copy = replace(fit, estimate=estimate_at(plain, fit.estimate.convergence))
            copy.cache.update({} if fit.estimate.blocks else {"model": fit.model})
            return function(copy)

        for change in root_given_smoothness(point).T:
            # Along a coordinate that has no effect, such as a correlation without variances, only rounding shows.
            if 0 < (length := float(np.linalg.norm(change))) < 1e10:
                share = _STEP / length
                found.append((moved(share * change) - moved(-share * change)) / (2 * share))
        return found

    def residual_variances(self, rows: Rows) -> Array:
        return self.fit.residual_variances(rows)

    def design_root(self) -> Array:
        fit, kept = self.fit, self.fit.estimate.kept
        if fit.has_rows and fit.precisions is not None:
            return square_root(fit.design.rows.X[:, kept].T)
        return linalg.solve_triangular(fit.model.conditioning.to_beta, np.eye(len(kept)))

    def equations(self) -> Equations:
        point = self.fit.point()
        likelihood, columns = point.likelihood, point.criterion.model.columns
        assert columns is not None
        root = point.model.conditioning.to_beta @ likelihood.coefficient_root
        shrinkage = likelihood.coefficient_root.T @ likelihood.effects[:-1]
        return Equations(point.covariances, columns.random, likelihood.factored, root, shrinkage)

    @property
    def ml_is_unbounded(self) -> bool:
        return self.fit.ml_is_unbounded

    def restricted(self, designs: Sequence[Design] = ()) -> Fit:
        fit, estimate = self.fit, self.fit.estimate
        start = fit.relative_factors if estimate.convergence.converged and not estimate.boundaries else None
        wide = spanning_columns(designs or [fit.design])
        return fit.restricted(fit.design, wide, replace(fit.options, verbose=False), start)

    def refits_in_batches(self, options: FitOptions) -> bool:
        return self.fit.has_rows and self.fit.has_usual_criterion and can_batch(self.fit.model, options)

    def refitted_many(self, responses: Array, options: FitOptions) -> Sequence[Fit | None]:
        fit = self.fit
        fits: list[Fit | None] = [None] * len(responses)
        if not self.refits_in_batches(options):
            return fits
        centred = responses if (offset := fit.design.rows.offset) is None else responses - offset
        if (optima := optima_of(fit.model.with_response(centred), options, fit.whitened)) is None:
            return fits
        shared = {"point": optima.point}
        for i, estimate in separate_estimates(optima, options):
            fits[i] = refit = fit.plain(fit.design.with_response(responses[i]), options, estimate)
            # What inference needs of one fit is as quickly computed for all, at the point that they share.
            refit.cache["batch"] = shared, i
        return fits
