"""Newton's method on very many rows, with the Hessian of a sample of them (Sembach 2023, section 5.5).

The cost and its gradient use every row, so the optimum is the same. A sample's Hessian only makes the steps less exact.
"""

from __future__ import annotations

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.manifolds import ProductSpace
from rmixed.mixture.likelihood.objective import MixtureObjective
from rmixed.optimize import Evaluation


class SampledObjective:
    """Two objectives with one origin: of all rows, and of the sample."""

    def __init__(self, whole: MixtureObjective, part: MixtureObjective) -> None:
        self.manifold, self._whole, self._part = whole.manifold, whole, part

    def evaluate(self, space: ProductSpace) -> SampledEvaluation:
        return self.around(self._whole.evaluate(space))

    def around(self, exact: Evaluation) -> SampledEvaluation:
        return SampledEvaluation(exact, self._part)


class SampledEvaluation(Evaluation):
    def __init__(self, exact: Evaluation, part: MixtureObjective) -> None:
        super().__init__(exact.space, exact.value)
        self.exact, self._part = exact, part

    @lazy
    def _sampled(self) -> Evaluation:
        return self._part.evaluate(self.space)

    def compute_gradient(self) -> Array:
        return self.exact.gradient

    def hessian_product(self, v: Array) -> Array:
        return self._sampled.hessian_product(v)

    def precondition(self, v: Array) -> Array:
        return self.exact.precondition(v)

    def escape(self) -> Array | None:
        return self.exact.escape()
