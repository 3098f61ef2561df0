"""A model whose predictors are categories or a curve's parameters, made by renaming those of a zero-inflated one."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import rmixed
from rmixed.mixed.core.fit import Fit
from tests.model.test_components import DATA, ZEROS

NAMES = {"mean": "car", ZEROS: "bus"}


class Categories(Fit):
    has_scale, effect_scale = False, 1.0


class Curve(Categories):
    shares_terms = False


Categories.__abstractmethods__ = Curve.__abstractmethods__ = frozenset()


@cache
def original(second="~ f + x + (1 | g)"):
    return rmixed.glmer("y ~ f + x + (1 | g)", DATA, "poisson", zero_inflation=second)


def renamed(model, kind):
    def keyed(mapping):
        return {NAMES[name]: value for name, value in mapping.items()}

    fit, recipe = model._fit, model._fit.schema.recipe
    recipe = replace(
        recipe, model=replace(recipe.model, written=keyed(recipe.model.written), builders=keyed(recipe.model.builders))
    )
    rows = replace(fit.design.rows, main="car", others=keyed(fit.design.rows.others))
    parts, width = list(fit.predictors.values()), max(own.beta_root.shape[1] for own in fit.predictors.values())
    beta = np.concatenate([own.beta for own in parts])
    estimate = replace(
        fit.estimate,
        kept=np.arange(len(beta)),
        aliases=block_diag(*(own.aliases for own in parts)),
        beta=beta,
        beta_root=np.vstack([np.pad(own.beta_root, ((0, 0), (0, width - own.beta_root.shape[1]))) for own in parts]),
        blocks={},
    )
    return rmixed.MixedModel(kind(replace(fit.design, schema=recipe.schema(), held_rows=rows), fit.options, estimate))


@pytest.mark.parametrize("old", NAMES)
@pytest.mark.parametrize(
    "call",
    [
        lambda fit, name: fit.tidy(component=name),
        lambda fit, name: fit.vcov(name),
        lambda fit, name: fit.coef(name)["g"],
        lambda fit, name: fit.anova(component=name),
        lambda fit, name: fit.drop1(test="F", component=name),
        lambda fit, name: fit.contest({"fb": 1, "fc": -1}, component=name),
        lambda fit, name: fit.emmeans("f", component=name).pairs(),
        lambda fit, name: fit.emtrends("1", "x", component=name),
        lambda fit, name: fit.joint_tests(component=name),
    ],
)
def test_each_predictor_alone(call, old):
    found, expected = call(renamed(original(), Categories), NAMES[old]), call(original(), old)
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected))


def test_categories_are_listed_and_tested_together():
    fit = renamed(original(), Categories)
    assert fit.fixef().index.tolist() == [f"{c}.{n}" for c in ("car", "bus") for n in ("(Intercept)", "fb", "fc", "x")]
    together = fit.contest(["car.fb", "car.fc", "bus.fb", "bus.fc"]).iloc[0]
    for table in fit.anova(), fit.anova(2), fit.drop1(test="F"):
        assert_allclose(table.loc["f"], together)
    assert fit.ranef()["g"].columns.tolist() == ["car.(Intercept)", "bus.(Intercept)"]
    assert_allclose(fit.coef()["g"]["bus.(Intercept)"], original().coef(ZEROS)["g"]["(Intercept)"])
    assert_allclose(fit.model_matrix()["bus.x"], DATA["x"])
    assert "bus.f[T.b]" in fit.__maketables_coef_table__.index
    with pytest.raises(rmixed.OptionError, match="component=: 'car', 'bus'"):
        fit.emmeans("f")
    with pytest.raises(rmixed.OptionError, match="shares its formula"):
        fit.drop1(component="bus")


def test_a_curves_parameters_have_the_names_of_nlme():
    fit = renamed(original("~ 1 + (1 | g)"), Curve)
    assert fit.fixef().index.tolist() == ["car.(Intercept)", "car.fb", "car.fc", "car.x", "bus"]
    assert fit.anova().index.tolist() == fit.drop1(test="F").index.tolist() == ["car.f", "car.x"]
    assert fit.ranef()["g"].columns.tolist() == ["car.(Intercept)", "bus"]
    assert [own.name for own in fit._fit.parameters[:2]] == ["sd_car.(Intercept)|g", "sd_bus|g"]
    assert "sd(bus | g)" in fit.__maketables_default_stat_keys__ and "bus" in fit.__maketables_coef_table__.index
