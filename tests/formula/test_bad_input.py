"""Every refusal names its cause, and limits refuse before the work is done."""

import numpy as np
import pytest

from rmixed.errors import DataError, DataWarning, FormulaError, OptionError
from rmixed.formula import build_design, limits
from tests.formula.reference import table

DATA = table()
SUM = "+".join(f"I(x + {i})" for i in range(300))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("", "empty"),
        (None, "must be text"),
        ("y + x", "needs a '~'"),
        ("y ~ x ~ z", "only one '~'"),
        ("~ x + (1 | g)", "no response"),
        ("y ~ x", "no random term"),
        ("y ~ x +", "ends where a term"),
        ("y ~ x + (1 | g", "never closed"),
        ("y ~ x + (1 | g))", "never opened"),
        ("y ~ my var + (1 | g)", "backticks"),
        ("y ~ 'x' + (1 | g)", "backticks"),
        ("y ~ X + (1 | g)", "no column 'X'.*Did you mean 'x'"),
        ("y ~ lgo(z) + (1 | g)", "unknown function 'lgo'"),
        ("y ~ x (1 | g) + (1 | h)", "unknown covariance structure|missing before"),
        ("y ~ __import__('os') + (1 | g)", "unknown function"),
        ("y ~ x.__class__ + (1 | g)", "no column"),
        ("y ~ d$x + (1 | g)", "column alone"),
        ("y ~ I(x > 0 and b) + (1 | g)", "'&'"),
        ("y ~ 2 * x + (1 | g)", r"inside I\(\)"),
        ("y ~ x * (1 | g)", "only be added"),
        ("y ~ (0 | g)", "no effects"),
        ("y ~ (1 | 1)", "grouping factor is a column"),
        ("y ~ toeph(0 + o | g)", "structures are us, diag"),
        ("y ~ cs(x | g, het = TRUE)", "hom = TRUE"),
        pytest.param("y ~ " + "x + " * 30_000 + "x", "characters", id="long"),
        pytest.param("y ~ " + "(" * 5000 + "x" + ")" * 5000, "nested", id="brackets"),
        pytest.param("y ~ " + ":".join("x" * 5000), "nested", id="chain"),
        pytest.param("y ~ " + SUM.replace(")+", ")*")[:400].rpartition("*")[0], "10,000 terms", id="products"),
        pytest.param(f"y ~ ({SUM})^3 + (1 | g)", "10,000 terms", id="power"),
        ("y ~ (1 | a*b*f*g*h*j*k*o*t*w)", "500 random terms"),
    ],
)
def test_bad_formulas(formula, words):
    with pytest.raises(FormulaError, match=words):
        build_design(formula, DATA)


def test_an_error_points_at_its_place():
    with pytest.raises(FormulaError) as caught:
        build_design("y ~ log(zed) + (1 | g)", DATA)
    assert str(caught.value).splitlines()[1:] == ["    y ~ log(zed) + (1 | g)", "            ^^^"]


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ log(k) + (1 | g)", {}, r"log\(k\) is infinite in 18 rows"),
        ("y ~ (1 | g)", {"offset": np.inf}, "offset is infinite"),
        ("h ~ (1 | g)", {}, "response h must be numeric"),
        ("cbind(k, w) ~ (1 | g)", {}, "2 columns"),
        ("I(0 * y) ~ (1 | g)", {}, "constant"),
        ("y ~ log(f) + (1 | g)", {}, "needs numbers"),
        ("y ~ poly(w, 3) + (1 | g)", {}, "distinct values"),
        ("y ~ I(k %in% 1:1e12) + (1 | g)", {}, "limit"),
        ("y ~ (1 | g)", {"weights": "x"}, "weights='x' must not be negative"),
        ("y ~ (1 | g)", {"weights": "h"}, "needs numbers"),
        ("y ~ (1 | g)", {"weights": [1, 2]}, "2 values"),
        ("y ~ (1 | g)", {"weights": DATA["z"][::-1]}, "another order"),
        ("y ~ (1 | g)", {"weights": 0}, "no rows.*zero weight"),
        ("y ~ (1 | g)", {"subset": "x > 9"}, "no rows.*subset"),
        ("y ~ m + (1 | g)", {"subset": "is.na(m)"}, "no rows.*m in 3"),
        ("y ~ (1 | g)", {"subset": DATA["b"].astype(int)}, "only 0 and 1"),
        ("y ~ (1 | g)", {"subset": [1, 500]}, "position 500"),
        ("y ~ m + (1 | g)", {"na_action": "fail"}, "m is missing in 3 rows"),
        ("y ~ (1 | g)", {"subset": "g == 1"}, "factor g has only one level"),
        ("y ~ a + (1 | g)", {"subset": "a == 'u'"}, "factor a has only one level"),
        ("y ~ (1 | x:z:y)", {}, "as many levels"),
        ("y ~ (z | x)", {}, "random effects .* only 120 observations"),
        ("y ~ factor(x):factor(z):factor(y) + (1 | g)", {}, "limit is 10,000"),
        ("y ~ (factor(x) | g)", {}, "limit is 100"),
        ("k ~ (1 | g)", {"response": "binomial"}, "between 0 and 1"),
        ("h ~ (1 | g)", {"response": "binomial"}, "two levels"),
        ("cbind(k, -k) ~ (1 | g)", {"response": "binomial"}, "negative counts"),
        ("y ~ own(x) + (1 | g)", {"functions": {"own": lambda x: x[:3]}}, "3 values for 120 rows"),
        ("y ~ own(x) + (1 | g)", {"functions": {"own": lambda x: x.nothing}}, "'own' raised AttributeError"),
    ],
)
def test_bad_data(formula, options, words):
    with pytest.raises(DataError, match=words):
        build_design(formula, DATA, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"contrasts": {"x": "sum"}}, "numeric"),
        ({"contrasts": {"ff": "sum"}}, "Did you mean 'f'"),
        ({"contrasts": {"f": "total"}}, "helmert"),
        ({"contrasts": {"f": np.eye(3)}}, "at most 2 columns"),
        ({"contrasts": ["sum"]}, "must map"),
        ({"functions": [np.log]}, "must map"),
        ({"na_action": "drop"}, "'omit'"),
        ({"dispersion": "h"}, "one-sided"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(OptionError, match=words):
        build_design("y ~ x + f + (1 | g)", DATA, **options)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (DATA[:0], "no rows"),
        ("data.csv", "read_table"),
        ({"y": [1, 2, 3], "x": [1, 2], "g": [1, 1, 2]}, "'x' has 2 values"),
        (DATA.rename(columns={"z": "x"}), "several columns named 'x'"),
        (DATA.assign(x=1j), "complex"),
    ],
)
def test_bad_tables(data, words):
    with pytest.raises(DataError, match=words):
        build_design("y ~ x + (1 | g)", data)


def test_a_matrix_that_would_exhaust_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 4000)
    with pytest.raises(DataError, match="memory"):
        build_design("y ~ f * h + (1 | g)", DATA)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ typed + (1 | g)", "typed is text that spells numbers but for 'n/a'"),
        ("y ~ sqrt(x) + (1 | g)", r"sqrt\(x\) has no value in 71 rows"),
        ("y ~ x^2 + (1 | g)", r"I\(x\^2\)"),
        ("y ~ I(f == 'Lo') + (1 | g)", "Did you mean 'lo'"),
        ("y ~ x + 1 | g", "without brackets"),
        ("y ~ (1 | g) + (1 | g)", "twice"),
        ("y ~ ar1(o | g)", "to be the occasions"),
        ("y ~ ar1(0 + k | g)", r"factor\(k\)"),
        ("y ~ ar1(0 + factor(g) | h)", "evenly spaced"),
        ("y ~ ar1(0 + paste0('t', k + 8) | h)", "'t10', 't11', 't12', 't8'"),
    ],
)
def test_likely_mistakes_warn(formula, words):
    with pytest.warns(DataWarning, match=words):
        build_design(formula, DATA.assign(typed=DATA["x"].astype(str).where(DATA["x"] < 1.5, "n/a")))
