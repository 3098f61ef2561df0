"""Mixed models as scikit-learn estimators."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data

from rmixed._typing import Array
from rmixed.api.glm import glm
from rmixed.api.glmer import glmer, needs_glmer
from rmixed.api.lm import lm
from rmixed.api.lmer import lmer
from rmixed.errors import DataError, OptionError, check_option, listing
from rmixed.formula.language.formula import read_formula
from rmixed.formula.language.syntax import quote_name
from rmixed.formula.terms import read_builders
from rmixed.model import MixedModel


class _MixedEstimator(BaseEstimator):
    formula: str
    na_action: str
    options: Mapping[str, Any] | None
    # Estimators that were pickled by earlier releases have none of their own.
    related: Mapping[str, Any] | None = None
    model_: MixedModel

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = tags.input_tags.categorical = True
        tags.input_tags.allow_nan = self.na_action == "omit"
        return tags

    def _fit_model(self, X: Any, y: Any, sample_weight: Any, family: str, link: str | None) -> None:
        check_option("na_action", self.na_action, ("fail", "omit"))
        data, options = self._table(X, reset=True), dict(self.options or {})
        check_consistent_length(data, y, sample_weight)
        for name in sorted(options.keys() & {"formula", "data", "family", "link", "na_action"}):
            raise OptionError(f"options cannot hold {name!r}, which the estimator or its fit sets.")
        if self.related is not None:
            if "related" in options:
                raise OptionError("both related= and options={'related': ...} were given. Give one of them.")
            options["related"] = self.related
        if sample_weight is not None:
            if "weights" in options:
                raise OptionError("both sample_weight and options={'weights': ...} were given. Give one of them.")
            options["weights"] = np.asarray(sample_weight)
        response, formula, has_bars = _with_response(self.formula, list(data), options.get("functions") or ())
        arguments = formula, data.assign(**{response: y})
        if family == "gaussian" and link in (None, "identity") and not needs_glmer(formula, options):
            fitter = lmer if has_bars or "residual" in options else lm
            self.model_ = fitter(*arguments, na_action=self.na_action, **options)
        else:
            self.model_ = (glmer if has_bars else glm)(
                *arguments, family, link=link, na_action=self.na_action, **options
            )

    def _predicted(self, X: Any, type: str) -> Array:
        check_is_fitted(self, "model_")
        found = self.model_.predict(self._table(X, reset=False), allow_new_levels=True, type=type).to_numpy(copy=True)
        if self.na_action == "fail":
            _refuse_gaps(found, "Impute them first, or set na_action='omit' to get NaN for those rows.")
        return found

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        """An array's columns are x0, x1, ..., as in the rest of scikit-learn."""
        if sparse.issparse(X):
            raise DataError(
                "X must be a table or a dense array, not a sparse matrix. Let the formula code the factors."
            )
        if not isinstance(X, pd.DataFrame):
            X = X.to_pandas() if hasattr(X, "to_pandas") else X if isinstance(X, np.ndarray) else np.array(X, object)
        if X.ndim != 2:
            raise DataError(f"X must have rows and columns, but has the shape {X.shape}.")
        validate_data(self, X, reset=reset, skip_check_array=True)
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(X.shape[1])])
        return (X if isinstance(X, pd.DataFrame) else pd.DataFrame(X)).set_axis(list(names), axis=1)


def _with_response(text: str, columns: list[str], functions: Collection[str]) -> tuple[str, str, bool]:
    """The name for y, the whole formula, and whether it has a random term."""
    formula = read_formula(text, columns)
    is_mixed = bool(read_builders(formula, functions))
    if formula.response is None:
        name = "y"
        while name in columns:
            name += "_"
        return name, f"{quote_name(name)} {text.strip()}", is_mixed
    if formula.response.kind != "name":
        raise formula.response.error(
            "the response is the argument y, so leave the left side out. To transform y, use scikit-learn's "
            "TransformedTargetRegressor."
        )
    return str(formula.response.value), text, is_mixed


def _refuse_gaps(predictions: Array, advice: str) -> None:
    if count := int(np.isnan(predictions).sum()):
        raise DataError(f"{count:,} of the rows of X have no prediction, since a predictor is missing. {advice}")


class MixedRegressor(RegressorMixin, _MixedEstimator):
    """A mixed model for a numeric target, as a scikit-learn regressor.

    A row of a group that `fit` has seen is predicted with that group's random effects. A row of a new group gets the
    population's prediction, in which those effects are zero.

    Parameters
    ----------
    formula : str
        The right side of a formula, such as ``"~ x + (1 | g)"``. It names columns of X, the grouping factors among
        them. The columns of an array are ``x0``, ``x1``, ...
    family, link : str
        By default the model is `lmer`'s. Any other family, such as "poisson", is fitted by `glmer`.
    na_action : {"fail", "omit"}
        With "omit", incomplete rows are left out of the fit and predicted as NaN.
    options : dict, optional
        Further arguments of `lmer` or `glmer`, such as ``{"REML": False}``.
    related : dict, optional
        As in `lmer`. A level that is in the pedigree or matrix and has no rows in `fit` is predicted from its
        relatives, so cross-validation measures genomic prediction.

    Attributes
    ----------
    model_ : MixedModel
        The fitted model, for its summary, tests and intervals.

    Examples
    --------
    >>> sleep = rmixed.datasets.load("sleepstudy")
    >>> model = rmixed.MixedRegressor("~ Days + (Days | Subject)").fit(sleep[["Days", "Subject"]], sleep.Reaction)
    >>> model.predict(sleep[["Days", "Subject"]][:1].assign(Subject="someone new")).round(1).tolist()
    [251.4]
    """

    def __init__(
        self,
        formula: str,
        *,
        family: str = "gaussian",
        link: str | None = None,
        na_action: str = "fail",
        options: Mapping[str, Any] | None = None,
        related: Mapping[str, Any] | None = None,
    ) -> None:
        self.formula, self.family, self.link, self.na_action, self.options = formula, family, link, na_action, options
        self.related = related

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. `y` and `sample_weight`, which is `lmer`'s ``weights``, are matched to rows by position."""
        if self.family in ("categorical", "multinomial"):
            raise OptionError(f"family={self.family!r} predicts categories. Use MixedClassifier.")
        if self.family in ("cumulative", "ordinal"):
            raise OptionError(f"family={self.family!r} predicts categories. Use MixedClassifier(ordered=True).")
        self._fit_model(X, column_or_1d(y, warn=True), sample_weight, self.family, self.link)
        return self

    def predict(self, X: Any) -> Array:
        """The expected response of each row."""
        return self._predicted(X, "response")


class MixedClassifier(ClassifierMixin, _MixedEstimator):
    """A logistic mixed model, as a scikit-learn classifier.

    More than two classes are fitted by `glmer`'s categorical model, unless they are `ordered`. A row of a new group
    gets the probabilities of a group whose random effects are zero.

    Parameters
    ----------
    formula : str
        As for `MixedRegressor`.
    link : str, optional
        Such as "probit". The default is "logit".
    ordered : bool
        Fit `glmer`'s cumulative model. The order of the classes is that of a categorical `y`, or else of its numbers.
    na_action : {"fail", "omit"}
        With "omit", incomplete rows are left out of the fit, and their probabilities are NaN.
    options : dict, optional
        Further arguments of `glmer`, such as ``{"nAGQ": 9}``.
    related : dict, optional
        As for `MixedRegressor`.

    Attributes
    ----------
    classes_ : array
        The classes, sorted. Of two, the second is the one whose probability is modelled.
    model_ : MixedModel

    Examples
    --------
    >>> sleep = rmixed.datasets.load("sleepstudy")
    >>> X = sleep[["Days", "Subject"]]
    >>> model = rmixed.MixedClassifier("~ Days + (1 | Subject)").fit(X, sleep.Reaction > 300)
    >>> model.predict(X[:10:9]).tolist()
    [False, True]
    """

    def __init__(
        self,
        formula: str,
        *,
        link: str | None = None,
        ordered: bool = False,
        na_action: str = "fail",
        options: Mapping[str, Any] | None = None,
        related: Mapping[str, Any] | None = None,
    ) -> None:
        self.formula, self.link, self.ordered, self.na_action, self.options = formula, link, ordered, na_action, options
        self.related = related

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = bool(self.ordered) or self.link in (None, "logit")
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. `sample_weight` multiplies each row's log-likelihood."""
        values = column_or_1d(y, warn=True)
        if pd.isna(values).any():
            raise DataError("y has missing classes. Leave those rows out of X and y.")
        check_classification_targets(values)
        classes, codes = np.unique(values, return_inverse=True)
        if len(classes) < 2:
            raise DataError(f"y needs two classes or more, but has {len(classes)}: {listing(classes)}.")
        ranks = _ranks(y, classes) if self.ordered else np.arange(len(classes))
        family = "cumulative" if self.ordered else "binomial" if len(classes) == 2 else "categorical"
        response = pd.Categorical(ranks[codes], ordered=True) if self.ordered else codes
        if family == "categorical":  # so that the coefficients carry the names of the classes
            response = pd.Categorical.from_codes(codes, list(map(str, classes)))
        self._fit_model(X, response, sample_weight, family, self.link)
        self.classes_, self._ranks = classes, ranks
        return self

    def predict_proba(self, X: Any) -> Array:
        """For each row, the probability of each of `classes_`."""
        found = self._predicted(X, "response")
        if found.ndim == 1:
            return np.column_stack([1 - found, found])
        if found.shape[1] != len(self.classes_):
            raise DataError("a class has no complete row of positive weight, so it has no probability. Leave it out.")
        return found[:, self._ranks]

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class of each row."""
        probabilities = self.predict_proba(X)
        _refuse_gaps(probabilities[:, 0], "Impute them first, or use predict_proba.")
        return self.classes_[probabilities.argmax(axis=1)]


def _ranks(y: Any, classes: np.ndarray) -> np.ndarray:
    """Each class's place in the order. The alphabet is no order of outcomes."""
    if isinstance(getattr(y, "dtype", None), pd.CategoricalDtype):
        return y.dtype.categories.get_indexer(classes).argsort().argsort()
    if classes.dtype.kind not in "biuf":
        raise DataError("ordered classes need their order. Give y as numbers, or as a pandas Categorical.")
    return np.arange(len(classes))
