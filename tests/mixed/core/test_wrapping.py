"""A wrapper must forward whatever a model's criterion can override, or a prior would switch that rule off."""

from rmixed.mixed.core.criterion import Criterion, CriterionValue
from rmixed.mixed.core.wrapping import WrappedValue, Wrapper
from rmixed.mixed.generalized.laplace.criterion import GeneralizedCriterion, GeneralizedValue
from rmixed.mixed.linear.criterion import LinearCriterion, LinearValue

# What each wrapper gives itself, and the ways in which a model takes differences of its own value.
OWN = {"start", "evaluate", "screened", "with_factored", "slopes_nearby", "difference_step", "central_differences"}


def test_every_hook_that_a_model_overrides_is_forwarded():
    for base, wrapper, models in (
        (Criterion, Wrapper, (LinearCriterion, GeneralizedCriterion)),
        (CriterionValue, WrappedValue, (LinearValue, GeneralizedValue)),
    ):
        hooks = {name for model in models for name in vars(model) if hasattr(base, name) and name[0] != "_"}
        assert hooks - OWN - set(vars(wrapper)) == set()
