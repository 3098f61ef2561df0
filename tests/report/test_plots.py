import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import rmixed

KINDS = ("residuals", "qq", "caterpillar", "fitted", "coefficients", "profile", "convergence")


def points(ax):
    return next(line for line in ax.lines if line.get_linestyle() == "None").get_xydata()


def labelled(ax, text):
    return next(line for line in ax.lines if line.get_label() == text)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_draws_labelled_in_the_given_axes_whatever_the_names(awkward, kind):
    figure, (left, right) = plt.subplots(1, 2, dpi=30)
    settings, options = dict(plt.rcParams), {"parameters": awkward.fixef().index[1:]} if kind == "profile" else {}
    assert awkward.plot(kind, ax=left, **options) is figure
    figure.draw_without_rendering()
    assert left.has_data() and left.get_xlabel() and left.get_ylabel()
    assert not right.has_data()
    assert all(ax.get_position().x1 < right.get_position().x0 for ax in figure.axes if ax is not right)
    assert plt.get_fignums() == [figure.number]
    assert dict(plt.rcParams) == settings


def test_residuals_and_quantiles(fit):
    scaled = fit.residuals(scaled=True)
    assert points(fit.plot().axes[0]) == pytest.approx(np.column_stack([fit.fitted(), scaled]))
    expected = np.column_stack([ndtri((np.arange(180) + 0.5) / 180), np.sort(scaled)])
    assert points(fit.plot("qq").axes[0]) == pytest.approx(expected)
    assert points(fit.plot("qq", group="Subject").axes[1])[:, 1] == pytest.approx(
        np.sort(fit.ranef()["Subject"]["Days"])
    )


def test_caterpillar_names_each_interval(fit):
    (ax,) = fit.plot("caterpillar", effect="Days", level=0.9).axes
    effects, names = fit.ranef(cond_var=True), [tick.get_text() for tick in ax.get_yticklabels()]
    upper = effects["Subject"]["Days"] + ndtri(0.95) * effects.cond_sd["Subject"]["Days"]
    assert [segment[1, 0] for segment in ax.collections[0].get_segments()] == pytest.approx(upper[names].tolist())
    assert (np.diff(points(ax)[:, 0]) > 0).all()


def test_coefficients_have_t_intervals(fit):
    (segment,) = fit.plot("coefficients").axes[0].collections[0].get_segments()
    assert segment[:, 0] == pytest.approx(10.46729 + 2.109816 * 1.54579 * np.array([-1, 1]), abs=1e-3)


def test_fitted_lines_are_each_groups_own(fit):
    axes = fit.plot("fitted").axes
    assert len(axes) == 18
    for ax, (level, (intercept, slope)) in zip(axes, fit.coef()["Subject"].iterrows(), strict=True):
        x, y = labelled(ax, "Subject").get_data()
        assert ax.get_title() == level
        assert y == pytest.approx(intercept + slope * x)
    assert labelled(axes[0], "Population").get_ydata() == pytest.approx(fit.predict({"Days": range(10)}, re_form="~0"))


def test_fitted_lines_of_a_glmer_skip_the_levels_that_a_group_lacks(binomial):
    herds = rmixed.datasets.load("cbpp")["herd"]
    line = labelled(binomial.plot("fitted").axes[1], "herd").get_xydata()
    assert np.unique(line, axis=0)[:, 1] == pytest.approx(binomial.fitted()[herds == "2"].to_numpy())


def test_fitted_lines_over_dates_with_an_offset_and_dropped_rows(sleepstudy):
    data = sleepstudy.assign(when=pd.Timestamp("2020-01-01") + pd.to_timedelta(sleepstudy["Days"], "D"))
    offset = np.repeat(np.arange(18.0), 10)
    fit = rmixed.lmer("Reaction ~ when + (1 | Subject)", data, offset=offset, subset="Subject != '308'")
    assert labelled(fit.plot("fitted").axes[0], "Subject").get_ydata() == pytest.approx(fit.fitted().to_numpy()[:10])


def test_fitted_lines_beside_a_matrix_column(sleepstudy):
    data = {**sleepstudy, "M": np.random.default_rng(0).normal(size=(18, 2)).repeat(10, axis=0)}
    fit = rmixed.lmer("Reaction ~ M + Days + (1 | Subject)", data)
    assert labelled(fit.plot("fitted").axes[0], "Subject").get_ydata() == pytest.approx(fit.fitted().to_numpy()[:10])


def test_without_predictors_the_groups_make_the_axis():
    fit = rmixed.lmer("Yield ~ 1 + (1 | Batch)", rmixed.datasets.load("Dyestuff"))
    (ax,) = fit.plot("fitted").axes
    means = fit.coef()["Batch"]["(Intercept)"].sort_values()
    assert [tick.get_text() for tick in ax.get_xticklabels()] == means.index.tolist()
    assert labelled(ax, "Fitted mean").get_ydata() == pytest.approx(means.to_numpy())


def test_thousands_of_groups_are_not_named():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(2000), 3)
    x = rng.uniform(size=len(g))
    fit = rmixed.lmer("y ~ x + (1 | g)", {"y": x + rng.normal(size=2000)[g] + rng.normal(size=len(g)), "x": x, "g": g})
    assert len(fit.plot("caterpillar").axes[0].get_yticks()) < 15
    (ax,) = fit.plot("fitted").axes
    assert len(ax.collections[0].get_segments()) == 2000
    assert points(fit.plot("qq").axes[0])[-1, 1] == pytest.approx(fit.residuals(scaled=True).max())


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("residual", {}, "Did you mean 'residuals'"),
        ("qq", {"groups": "Subject"}, "Did you mean 'group'"),
        ("caterpillar", {"group": "subject"}, "one of 'Subject'"),
        ("caterpillar", {"level": 95}, "between 0 and 1"),
        ("fitted", {"x": "Reaction"}, "one of 'Days'"),
        ("coefficients", {"parameters": ["days"]}, "Did you mean 'Days'"),
        ("residuals", {"ax": "left"}, "matplotlib Axes"),
    ],
)
def test_refusals_list_what_is_valid_and_leave_no_figure(fit, kind, options, message):
    with pytest.raises(rmixed.OptionError, match=message):
        fit.plot(kind, **options)
    assert not plt.get_fignums()
