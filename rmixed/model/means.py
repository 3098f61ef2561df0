"""Marginal means and slopes, and the tests of terms that are made from them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rmixed.inference.testing.groupings import clustered
from rmixed.model.base import ModelBase

if TYPE_CHECKING:
    import pandas as pd

    from rmixed.model.means_table import MarginalMeans


# Each method imports what it needs, so that a fit alone does not pay for it.
class Marginal(ModelBase):
    def emmeans(
        self,
        specs: Any,
        *,
        by: Any = None,
        at: Any = None,
        weights: str = "equal",
        type: str = "link",
        offset: float | None = None,
        ddf: str | None = None,
        cluster: str | None = None,
        level: float = 0.95,
        adjust: str = "none",
        nesting: bool = True,
        component: str | None = None,
        mode: str | None = None,
        bias_adjust: bool = False,
        sigma: float | None = None,
    ) -> MarginalMeans:
        """Estimated marginal means: predictions of the fixed part, averaged over the other factors.

        Parameters
        ----------
        specs : str or list of str
            Columns of the data, as in ``"a"``, ``["a", "b"]``, ``"~ a * b"`` or ``"a | b"``. ``"1"`` averages all.
        by : str or list of str, optional
            Columns within whose levels the means are compared, like those after a bar.
        at : dict, optional
            Values of covariates, or the levels of factors to use. A covariate is otherwise at its mean, except that a
            covariate with only two values is used at both.
        weights : {"equal", "proportional", "cells"}
            How to weight the levels that are averaged over. "equal" weights all levels alike, "proportional" uses their
            frequencies in the whole data, and "cells" uses their frequencies within each mean's own rows. Frequencies
            count prior weights and binomial trials.
        type : {"link", "response"}
            "response" undoes the link and whatever the formula's left side does to its column. For ordered categories
            it gives the probability of each, and compares the levels within each category.
        offset : float, optional
            A value to use in place of the model's offset. Zero gives rates.
        ddf, cluster : str, optional
            As in `tidy`.
        level : float
            The confidence level of the intervals.
        adjust : {"none", "dunnett", "sidak", "scheffe", "bonferroni"}
            The adjustment for multiplicity, which makes the intervals simultaneous within each level of ``by``.
        nesting : bool
            Detect nested factors, and use only the levels that belong together. False crosses all factors.
        component : str, optional
            The linear predictor to describe in place of the mean, such as "zero_inflation" or "dispersion". The
            grid has that predictor's variables, and ``type="response"`` gives a chance or a dispersion.
            "response" is the mean of the whole response, extra zeros included. It is found at each point of the grid
            and then averaged, so its contrasts are differences; ``regrid("log")`` makes them ratios.
        mode : str, optional
            Another aspect of the whole response. For ordered categories, "prob", "cum.prob", "exc.prob" or
            "mean.class". Otherwise a ``type`` of `predict`, such as "conditional".
        bias_adjust : bool
            Average over the random effects, and a linear model's residuals, when mapping back to the response. Without
            it, the means are those of a group whose effects are zero.
        sigma : float, optional
            The standard deviation that `bias_adjust` allows for, in place of the model's own.

        Returns
        -------
        DataFrame
            By level: ``estimate``, ``std_error``, ``df``, ``lower``, ``upper`` and ``estimable``. It has the further
            methods ``pairs``, ``contrast``, ``test``, ``cld`` and ``plot``.

        Examples
        --------
        >>> means = fit.emmeans("Days", at={"Days": [0, 9]})
        >>> means["estimate"].round(1).to_dict()
        {0: 251.4, 9: 345.6}
        >>> means.pairs()["estimate"].round(1).to_dict()
        {'Days0 - Days9': -94.2}
        """
        from rmixed.inference.means.requests import Request
        from rmixed.model.means_table import means_table

        request = Request(
            specs=specs, by=by, at=at, weights=weights, type=type, offset=offset, ddf=clustered(ddf, cluster),
            level=level, adjust=adjust, nesting=nesting, component=component, mode=mode, bias_adjust=bias_adjust,
            sigma=sigma,
        )  # fmt: skip
        return means_table(request.means(self._warn_and_get_fit()))

    def emtrends(
        self,
        specs: Any,
        var: str,
        *,
        by: Any = None,
        at: Any = None,
        weights: str = "equal",
        ddf: str | None = None,
        cluster: str | None = None,
        level: float = 0.95,
        adjust: str = "none",
        nesting: bool = True,
        component: str | None = None,
        mode: str | None = None,
        bias_adjust: bool = False,
        sigma: float | None = None,
        type: str = "link",
        offset: float | None = None,
    ) -> MarginalMeans:
        """Estimated marginal slopes of a covariate, by default on the scale of the linear predictor.

        Parameters
        ----------
        var : str
            A numeric column, or a function of one as the formula has it, such as ``"log(dose)"``. The slope of a curve
            is taken at the covariate's mean, or at its values in ``at``.
        type : {"link", "response"}
            "response" takes the slope after undoing the link, at each point of the grid, and averages those slopes.
        specs, by, at, weights, ddf, cluster, level, adjust, nesting, component, mode, bias_adjust, sigma, offset
            As in `emmeans`.

        Returns
        -------
        DataFrame
            Like that of `emmeans`, with the same methods. ``test()`` asks whether each slope is zero.

        Examples
        --------
        >>> fit.emtrends("1", var="Days")[["estimate", "lower", "upper"]].round(2)
                 estimate  lower  upper
        overall     10.47   7.21  13.73
        """
        from rmixed.inference.means.requests import Request
        from rmixed.model.means_table import means_table

        request = Request(
            specs=specs, by=by, at=at, weights=weights, type=type, offset=offset, ddf=clustered(ddf, cluster),
            level=level, adjust=adjust, nesting=nesting, component=component, mode=mode, bias_adjust=bias_adjust,
            sigma=sigma,
        )  # fmt: skip
        return means_table(request.slopes(self._warn_and_get_fit(), var))

    def joint_tests(
        self,
        by: Any = None,
        *,
        at: Any = None,
        ddf: str | None = None,
        cluster: str | None = None,
        nesting: bool = True,
        component: str | None = None,
    ) -> pd.DataFrame:
        """Test each term by the contrasts of its marginal means, with the columns of `anova`.

        These are type 3 tests, except that factors are compared at the means of the covariates and not at zero.

        Parameters
        ----------
        by : str or list of str, optional
            Test the other terms within each level of these predictors: the simple effects.
        at, ddf, cluster, nesting, component
            As in `emmeans`.

        Examples
        --------
        >>> fit.joint_tests().loc["Days", ["F", "num_df", "den_df"]].round(2).tolist()
        [45.85, 1.0, 17.0]
        """
        from rmixed.inference.means.joint import joint_tests
        from rmixed.inference.means.specs import chosen_predictor, reference_grid

        fit, ddf = self._warn_and_get_fit(), clustered(ddf, cluster)
        grid = reference_grid(chosen_predictor(fit, component), None, by, at, "equal", nesting)
        return joint_tests(fit, grid, at or (), ddf)
