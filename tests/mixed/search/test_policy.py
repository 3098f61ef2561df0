"""Which further starts are made, and the second optima that they find. The data are simulated."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rmixed
from benchmarks.starts_designs import case
from rmixed.manifolds import Euclidean
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.wrapping import WrappedValue, Wrapper
from rmixed.mixed.linear.criterion import LinearCriterion
from rmixed.mixed.search.driver import search

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
ONCE = rmixed.Control(starts=1)


@pytest.mark.parametrize(
    ("name", "formula", "reml", "best"),
    [
        ("occasions", "y ~ x + hetar1(0 + t | g)", False, 168.7594),
        ("weak_structure", "y ~ t + (1 | g) + hetar1(0 + t | g)", True, 971.0784),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_optima_that_differ_in_which_occasions_vary(name, formula, reml, best, seed):
    """The references are the best of lme4 2.0's optimisers and starts."""
    data = pd.read_csv(Path(__file__).parent / "data" / f"{name}.csv")
    fit = rmixed.lmer(formula, data, REML=reml, control=rmixed.Control(seed=seed))
    assert fit.criterion == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", [13, 17])
def test_the_parameters_of_a_family_are_varied(seed):
    design = case("families", seed)
    assert design.fit().criterion < design.fit(control=ONCE).criterion - 2


def test_a_large_glmer_model_gets_starts_only_for_a_loose_parameter():
    rng, g = np.random.default_rng(0), np.arange(8000) % 200
    mean = np.exp(rng.normal(0, 0.7, 200))[g]
    fits = [
        rmixed.glmer(
            "y ~ (1 | g)",
            {"y": rng.poisson(mean) * (rng.random(8000) > extra), "g": g},
            "poisson",
            zero_inflation="~ 1",
        )
        for extra in (0.0, 0.3)
    ]
    assert [fit.convergence.starts > 1 for fit in fits] == [True, False]


@dataclass(frozen=True, kw_only=True)
class TwoWells(Wrapper):
    """A block that the search knows nothing of. It starts at 0, and the deeper well is near -3."""

    @property
    def blocks(self):
        return {"new": Euclidean(1)}

    def start(self, factors):
        return self.evaluate(self.covariances.space(factors, [EuclideanSpace(np.zeros(1))]))

    def evaluate(self, space):
        return WellValue(self, self.inner.evaluate(ProductSpace(space.parts[:-1])), space)


class WellValue(WrappedValue):
    wells = np.polynomial.Polynomial([0, 0.3, 0.9, 0.6, 0.1])

    def __init__(self, criterion, inner, space):
        super().__init__(criterion, inner, space)
        self.value += self.wells(space.parts[-1].point[0])

    @property
    def extra_slopes(self):
        return [self.wells.deriv()(self.space.parts[-1].point)]

    def second_derivatives(self):
        return self.differenced(range(self.space.size))


def test_a_new_kind_of_block_gets_varied_starts(sleepstudy):
    fit = rmixed.lmer("Reaction ~ Days + (1 | Subject)", sleepstudy)
    inner = LinearCriterion(covariances=fit._fit.model.covariances, model=fit._fit.model)
    point, record = search(TwoWells.around(inner), FitOptions(), "")
    assert point.extra_blocks[0].point == pytest.approx(WellValue.wells.deriv().roots().min(), abs=1e-4)
    assert len(record.optima) == 2


def test_only_a_second_optimum_brings_a_second_round():
    one, several = case("dispersion", 0).fit().convergence, case("dispersion", 92).fit().convergence
    assert len(one.optima) == 1 < len(several.optima) and several.starts - 1 == 2 * (one.starts - 1)
