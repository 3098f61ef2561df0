"""The data of the benchmark on singular fits: four simulations of Sembach (2023), and small unbalanced designs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd


class Case(NamedTuple):
    formula: str
    data: pd.DataFrame
    reml: bool = True


class Simulation(NamedTuple):
    """Two crossed factors: for each, its levels and the standard deviations of its intercept and any slope."""

    title: str
    first: tuple[int, tuple[float, ...]]
    second: tuple[int, tuple[float, ...]]
    rows: int = 1000
    residual_variance: float = 0.1


THESIS = {
    "6.1": Simulation("two intercepts", (15, (1.2,)), (10, (0.9,))),
    "6.2": Simulation("with a slope", (15, (1.0,)), (10, (1.0, 1.0))),
    "6.3": Simulation("variances near zero", (15, (1e-3,)), (10, (1e-8,))),
    "6.4": Simulation("a slope, more levels", (20, (1.0, 1.0)), (10, (1.0,))),
}
# As printed, 6.4 gives no singular fits. With three noisy rows for each level it does.
FEW_ROWS = THESIS["6.4"]._replace(rows=60, residual_variance=1.0)
CORRELATION = 0.1


def thesis_case(table: str, seed: int, simulation: Simulation | None = None) -> Case:
    """Rows shared equally among the levels, and y = 1 + 2x + Zb + ε."""
    rng, simulation = np.random.default_rng([int(table[-1]), seed]), simulation or THESIS[table]
    x = rng.standard_normal(simulation.rows)
    columns, terms = {"x": x, "y": 1 + 2 * x + rng.normal(0, simulation.residual_variance**0.5, len(x))}, []
    for name, (levels, deviations) in (("g", simulation.first), ("h", simulation.second)):
        order = len(deviations)
        codes = columns[name] = rng.permutation(np.arange(len(x)) % levels)
        correlations = CORRELATION + (1 - CORRELATION) * np.eye(order)
        effects = rng.multivariate_normal(np.zeros(order), correlations, levels) * deviations
        columns["y"] += (effects[codes] * np.vander(x, order, increasing=True)).sum(1)
        terms.append(f"({'x' if order == 2 else '1'} | {name})")
    return Case(f"y ~ x + {' + '.join(terms)}", pd.DataFrame(columns))


SLOPES = ("(x | g)", "(x | g)", "(x | g)", "(x + z | g)", "(x || g)", "(x | g) + (1 | h)", "(x | g) + (z | h)")
INTERCEPTS = ("(1 | g)", "(1 | g) + (1 | h)")


def small_case(seed: int, random_parts: tuple[str, ...] = SLOPES, most_groups: int = 20) -> Case:
    """4 to 20 groups of very unequal sizes, with any variances and correlations; a quarter are fitted by ML."""
    rng = np.random.default_rng([7, seed])
    random, groups = random_parts[seed % len(random_parts)], int(rng.integers(4, most_groups + 1))
    order = 3 if "x + z" in random else 2 if "x" in random else 1
    while (sizes := np.ceil(rng.lognormal(1.2, rng.uniform(0.3, 1.3), groups)).astype(int)).sum() < order * groups + 8:
        pass
    g = np.repeat(np.arange(groups), sizes)
    h = rng.permutation(np.arange(len(g)) % rng.integers(3, min(9, len(g) // 2)))
    x = rng.choice([0, 0, 3]) + rng.choice([0, 1]) * rng.standard_normal(groups)[g] + rng.standard_normal(len(g))
    z = rng.standard_normal(len(g))
    factor = rng.standard_normal((order, order)) * 10 ** rng.uniform(-1.5, 0.5, order)
    effects = rng.standard_normal((groups, order)) @ factor.T
    y = 1 + x + (effects[g] * np.column_stack([np.ones(len(g)), x, z])[:, :order]).sum(1)
    y += ("h" in random) * rng.uniform(0, 1) * rng.standard_normal(h.max() + 1)[h]
    y += rng.standard_t(rng.choice([3, 100]), len(g))
    frame = pd.DataFrame({"y": y, "x": x, "z": z, "g": g, "h": h})
    return Case(f"y ~ x + {random}", frame, bool(rng.random() < 0.75))
