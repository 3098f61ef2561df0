"""The results that belong to a model, and not to the way in which it or its data were written."""

from contextlib import suppress

import numpy as np
import pandas as pd

import rmixed

ESTIMATES = ["estimate", "std_error"]


def by_level(table):
    return table.set_axis(table.index.astype(str))


def predicted(fit, rows, **options):
    """With a confidence interval, if the model has one on this scale."""
    try:
        return fit.predict(rows, interval="confidence", **options)
    except rmixed.RmixedError:
        return fit.predict(rows, **options)


def tests(fit, type):
    return fit.anova(type)[["F", "num_df"]].query("num_df > 0")


def in_memory(values):
    return values.compute() if hasattr(values, "compute") else values


# Each takes a fit and a few of its rows, and gives a labelled table.
READINGS = {
    "loglik": lambda fit, rows: pd.Series({"per row": fit.loglik / fit.nobs}),
    "tests": lambda fit, rows: pd.concat({type: tests(fit, type) for type in (2, 3)}),
    "means": lambda fit, rows: by_level(pd.DataFrame(fit.emmeans("f", at={"x": 0.5, "z": 0.0}, offset=0)))[ESTIMATES],
    "link": lambda fit, rows: predicted(fit, rows, re_form="~0", type="link"),
    "response": lambda fit, rows: predicted(fit, rows, re_form="~0"),
    "groups": lambda fit, rows: predicted(fit, rows, type="link"),
    "fitted": lambda fit, rows: in_memory(fit.fitted()).loc[rows.index],
}


def read(fit, rows, without=()):
    """Those readings that the fit does not refuse."""
    found = {}
    for name in READINGS.keys() - set(without):
        with suppress(rmixed.RmixedError):
            found[name] = pd.DataFrame(READINGS[name](fit, rows)).astype(float)
    return found


def distance(ours, theirs):
    """The largest difference in the rows and columns of `theirs`, as a share of that column's largest value."""
    if ours is None or not theirs.index.isin(ours.index).all():
        return np.inf
    ours, theirs = ours.loc[theirs.index, theirs.columns].to_numpy(), theirs.to_numpy()
    gaps = np.where(ours == theirs, 0.0, np.abs(ours - theirs) / np.abs(theirs).max(0, initial=1e-3))
    return float(np.nan_to_num(gaps, nan=np.inf).max(initial=0.0))
