"""R's self-starting curves, written for arrays and jets alike.

Each is linear in some of its parameters. A start is the best point of a grid over the others, at each of which the
linear ones are found by least squares.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyvander
from scipy.special import expit

from rmixed._typing import Array
from rmixed.formula.language.syntax import Node
from rmixed.mixed.generalized.families.jets import Jet
from rmixed.mixed.generalized.families.taylor import Taylor, composed, value_of

# log((eˣ − 1) / x) in powers of x, which serves where the closed forms of its derivatives cancel.
_SERIES = np.array([0, 0.5, 1 / 24, 0, -1 / 2880, 0, 1 / 181440, 0, -1 / 9676800, 0, 1 / 479001600])
_DERIVED = np.column_stack([np.pad(polyder(_SERIES, count), (0, count)) for count in range(4)])
_NEAR_ZERO = 0.15


def log_exprel(x: Any) -> Any:
    """log((eˣ − 1) / x), which is smooth at zero."""
    at = np.atleast_1d(value_of(x))
    size, order = np.maximum(np.abs(at), _NEAR_ZERO), x.reach.order if isinstance(x, Taylor) else 0
    rest, inverse = -np.expm1(-size), 1 / size
    parts = [np.log(rest * inverse) + np.maximum(at, 0.0)]
    if order:
        odds, sign = (1 - rest) / rest, np.sign(at)
        bend = odds * (1 + odds)
        parts += [0.5 + sign * (0.5 + odds - inverse), inverse * inverse - bend]
        parts += [sign * (bend * (1 + 2 * odds) - 2 * inverse**3)] if order > 2 else []
    if len(near := np.flatnonzero(size == _NEAR_ZERO)):
        for part, series in zip(parts, polyvander(at.take(near), len(_SERIES) - 1).dot(_DERIVED).T, strict=False):
            part.put(near, series)
    return composed(Jet(*parts, *[0.0] * (4 - len(parts))), x)


def _logistic(input: Any, Asym: Any, xmid: Any, scal: Any) -> Any:
    return Asym * expit((input - xmid) / scal)


def _four_parameter_logistic(input: Any, A: Any, B: Any, xmid: Any, scal: Any) -> Any:
    return A + _logistic(input, B - A, xmid, scal)


def _asymptotic(input: Any, Asym: Any, R0: Any, lrc: Any) -> Any:
    return R0 + _asymptotic_from_origin(input, Asym - R0, lrc)


def _asymptotic_with_offset(input: Any, Asym: Any, lrc: Any, c0: Any) -> Any:
    return _asymptotic_from_origin(input - c0, Asym, lrc)


def _asymptotic_from_origin(input: Any, Asym: Any, lrc: Any) -> Any:
    return -Asym * np.expm1(np.exp(lrc) * -input)


def _gompertz(x: Any, Asym: Any, b2: Any, b3: Any) -> Any:
    return Asym * np.exp(-b2 * np.power(b3, x))


def _weibull(x: Any, Asym: Any, Drop: Any, lrc: Any, pwr: Any) -> Any:
    return Asym - Drop * np.exp(-np.exp(lrc) * np.power(x, pwr))


def _michaelis_menten(input: Any, Vm: Any, K: Any) -> Any:
    return Vm * (input / (K + input))


def _biexponential(input: Any, A1: Any, lrc1: Any, A2: Any, lrc2: Any) -> Any:
    return A1 * np.exp(np.exp(lrc1) * -input) + A2 * np.exp(np.exp(lrc2) * -input)


def _first_order(Dose: Any, input: Any, lKe: Any, lKa: Any, lCl: Any) -> Any:
    """The difference of two exponentials, over that of their rates, is taken as one function."""
    out, into = np.exp(lKe) * -input, np.exp(lKa) * -input
    return np.exp(lKe + lKa - lCl + out + log_exprel(into - out)) * (Dose * input)


def _crossed(*axes: Array) -> list[Array]:
    return [own.ravel() for own in np.meshgrid(*axes)]


def _log_rates(x: Array, count: int = 24) -> Array:
    """From a change that takes longer than all of x, to one that is over at its first step."""
    sizes = np.abs(x[x != 0]) if x.any() else np.ones(1)
    return -np.linspace(np.log(5 * sizes.max()), np.log(max(sizes.min(), 1e-4 * sizes.max()) / 3), count)


def _places(x: Array) -> Array:
    return np.append(np.quantile(x, np.linspace(0, 1, 9)), [x.min() - _span(x) / 4, x.max() + _span(x) / 4])


def _span(x: Array) -> float:
    return float(np.ptp(x)) or 1.0


def _widths(x: Array) -> Array:
    return _span(x) * np.geomspace(0.02, 1.0, 7)


def _either_way(x: Array) -> list[Array]:
    return _crossed(_places(x), np.append(_widths(x), -_widths(x)))


def _rate_and_origin(x: Array) -> list[Array]:
    log_rate, before = _crossed(_log_rates(x - x.min(), 16), np.array([-0.5, 0.0, 0.1, 0.3, 0.7, 1.5]))
    return [log_rate, x.min() - before * np.exp(-log_rate)]


def _gompertz_grid(x: Array) -> list[Array]:
    middle, width = _either_way(x)
    return [np.exp(middle / width), np.exp(-1 / width)]


def _weibull_grid(x: Array) -> list[Array]:
    log_rate, power = _crossed(_log_rates(x, 16), np.geomspace(0.4, 8, 8))
    return [log_rate * power, power]


def _fast_and_slow(x: Array) -> list[Array]:
    fast, slow = _crossed(*[_log_rates(x, 16)] * 2)
    return [fast[fast > slow], slow[fast > slow]]


class SelfStarting(NamedTuple):
    """A `function` of the data and then of its parameters. `grid` takes the last of the data, and gives values of the
    parameters that are not `linear`. A linear one is `of_factor` of the factor that it stands for."""

    function: Callable[..., Any]
    linear: tuple[str, ...]
    grid: Callable[[Array], Sequence[Array]]
    n_data: int = 1
    of_factor: Callable[[Any], Any] = np.positive

    @property
    def arguments(self) -> list[str]:
        code = self.function.__code__
        return list(code.co_varnames[: code.co_argcount])

    def matched(self, call: Node) -> list[Node]:
        """A call's arguments, which may be named, in the function's order."""
        names, named = self.arguments, {tag: node for tag, node in zip(call.tags, call.args, strict=True) if tag}
        rest = [node for tag, node in zip(call.tags, call.args, strict=True) if not tag]
        if not len(names) == len(call.args) == len(named.keys() & names) + len(rest):
            raise call.error(f"{call.value} takes {len(names)} arguments: {', '.join(names)}.")
        return [named[name] if name in named else rest.pop(0) for name in names]

    def start(self, data: Sequence[Array], y: Array, weights: Array) -> Mapping[str, float] | None:
        """By the function's own names. None if the curve is finite at no point of the grid."""
        others = [name for name in self.arguments[self.n_data :] if name not in self.linear]
        grid, root = dict(zip(others, self.grid(data[-1]), strict=True)), np.sqrt(weights)
        at = {name: values[:, None] for name, values in grid.items()}
        units = (dict(zip(self.linear, self.of_factor(unit), strict=True)) for unit in np.eye(len(self.linear)))
        columns = np.stack([root * self.function(*data, **at, **unit) for unit in units], axis=-1)
        columns[~np.isfinite(columns).all(axis=(1, 2))] = 0.0
        factors = np.linalg.pinv(columns, 1e-6) @ (root * y)
        squares = ((np.einsum("gnk,gk->gn", columns, factors) - root * y) ** 2).sum(1)
        found = grid | dict(zip(self.linear, self.of_factor(factors.T), strict=True))
        usable = np.isfinite(list(found.values())).all(axis=0) & columns.any(axis=(1, 2))
        best = np.where(usable, squares, np.inf).argmin()
        return {name: float(values[best]) for name, values in found.items()} if usable.any() else None


CURVES = {
    "SSlogis": SelfStarting(_logistic, ("Asym",), _either_way),
    "SSfpl": SelfStarting(_four_parameter_logistic, ("A", "B"), lambda x: _crossed(_places(x), _widths(x))),
    "SSasymp": SelfStarting(_asymptotic, ("Asym", "R0"), lambda x: [_log_rates(np.append(x, x - x.min()))]),
    "SSasympOff": SelfStarting(_asymptotic_with_offset, ("Asym",), _rate_and_origin),
    "SSasympOrig": SelfStarting(_asymptotic_from_origin, ("Asym",), lambda x: [_log_rates(x)]),
    "SSgompertz": SelfStarting(_gompertz, ("Asym",), _gompertz_grid),
    "SSweibull": SelfStarting(_weibull, ("Asym", "Drop"), _weibull_grid),
    "SSmicmen": SelfStarting(_michaelis_menten, ("Vm",), lambda x: [np.exp(-_log_rates(x))]),
    "SSbiexp": SelfStarting(_biexponential, ("A1", "A2"), _fast_and_slow),
    "SSfol": SelfStarting(_first_order, ("lCl",), lambda x: _fast_and_slow(x)[::-1], 2, lambda c: -np.log(c)),
}
