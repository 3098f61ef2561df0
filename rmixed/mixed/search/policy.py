"""Which further starts a fit gets, after a first run has found one optimum.

A start varies          When                                         Starts in a round                 Work allowed
----------------------  -------------------------------------------  --------------------------------  ------------
a pattern's ρ, and      a term has a pattern of correlation          2 for each of its parameters,     much
which effects vary                                                   from 6 to 12
the blocks beside       a block is loosely determined,               2 for one parameter, or else 6;   much
the terms               or the criterion draws its own starts        4
the size and direction  a term has a pattern, the criterion          3 for each parameter of terms     little, unless a
of the variances        `has_other_optima` or is not certified, or   with few levels, from 3 to 16     row above applies
                        a smooth is nearly a line

The kinds take turns. A round ends early if its starts times the criterion's `work` would exceed what is allowed. If it
finds a second optimum there may be a third, so one more round follows, with the larger allowance.
benchmarks/starts.py measures how often this misses the best optimum.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, count, cycle, islice, zip_longest
from typing import Any

import numpy as np

from rmixed.manifolds.base import symmetric_eigen
from rmixed.mixed.core.criterion import CriterionValue, Start
from rmixed.mixed.core.options import Control

# Optima whose criteria are closer than this are the same one.
SAME_OPTIMUM = 1e-5
_LITTLE_WORK, _MUCH_WORK = 2e7, 1e9
_FEW_LEVELS, _FEW_BENDS = 12, 3.0
# Whitened standard deviations: one that is as good as none, a huge one and a large one.
_NONE = 0.03
_SCALES = (_NONE, 30.0, 4.0)
# Places in the range of a pattern's correlation.
_SHARES = (0.98, 0.02, 0.75, 0.25, 0.5)
# A block is loose if a coordinate has this standard error. Its starts are so far from the usual one, to either side.
_LOOSE, _DISTANCES = 0.25, (3.0, 5.0, 1.5)

Generator = np.random.Generator


def rounds(found: CriterionValue, control: Control, certified: bool, given: bool) -> Iterator[list[Start]]:
    """The starts of each round; the caller asks for the next only if it has seen a second optimum.

    If the first start was `given` by the user, the usual one leads. `found` may have a leading axis of responses.
    """
    usual, rng = [Start(None)] * given, np.random.default_rng(control.seed)
    streams = [draws(found, rng) for draws in (_other_patterns, _other_blocks, _other_variances)]
    if control.starts:
        yield list(islice(chain(usual, _in_turns(streams)), control.starts - 1))
        return
    work, patterns, blocks = found.criterion.work, _pattern_count(found), _block_count(found)
    if work > (allowed := _MUCH_WORK if patterns or blocks else _LITTLE_WORK):
        return
    doubtful = patterns or not certified or np.any(found.criterion.has_other_optima(found)) or _has_weak_smooth(found)
    wanted = patterns, blocks, _variance_count(found) if doubtful else 0
    for leading, most in ((usual, allowed), ([], _MUCH_WORK)) if any(wanted) else ():
        yield list(islice(chain(leading, _in_turns(map(islice, streams, wanted))), int(most / work)))


def _has_weak_smooth(found: CriterionValue) -> bool:
    """A line and a gentle curve can both be optima. tr(ΛᵀAΛ) is the degrees of freedom beyond the line."""
    for t, term in enumerate(found.covariances.terms):
        if term.population:
            factor, expected = found.roots[t].factor, found.expected_and_observed[0][t]
            if np.any((factor * (expected @ factor)).sum((-2, -1)) < _FEW_BENDS):
                return True
    return False


def _in_turns(streams: Iterable[Iterator[Start]]) -> Iterator[Start]:
    return (start for turn in zip_longest(*streams) for start in turn if start is not None)


def _pattern_count(found: CriterionValue) -> int:
    patterns = [structure for structure in found.covariances.structures if structure.has_pattern]
    return sum(min(max(2 * structure.count(structure.order), 6), 12) for structure in patterns)


def _other_patterns(found: CriterionValue, rng: Generator) -> Iterator[Start]:
    """Optima differ in which effects have variance at all, and ρ is often at one end of its range."""
    structures = found.covariances.structures
    for turn in count() if found.covariances.correlation_patterns else ():
        sizes = [np.where(rng.random(s.order) < 0.6, 10 ** rng.uniform(-0.5, 0.7), _NONE) for s in structures]
        # The first starts take every ρ through its range. Later ones mix the terms' places.
        shares = [_SHARES[turn if turn < len(_SHARES) else rng.integers(len(_SHARES))] for _ in structures]
        each = zip(structures, sizes, shares, strict=True)
        yield Start([structure.with_correlation(np.diag(size), share) for structure, size, share in each])


def _block_count(found: CriterionValue) -> int:
    if not found.extra_blocks:
        return 0
    drawn = found.criterion.random_block_start(np.random.default_rng(0))
    places = dict(zip(found.criterion.blocks, found.space.slices[len(found.roots) :], strict=True))
    loose = sum(at.stop - at.start for name, at in places.items() if name not in drawn and _is_loose(found, at))
    return max(min(4 * loose - 2, 6), 4 * any(part is not None for part in drawn.values()))


def _is_loose(found: CriterionValue, at: slice) -> bool:
    """The parameters have the covariance 2H⁻¹."""
    if not np.isfinite(hessian := found.kept_hessian_matrix).all():
        return True
    curvatures, axes = symmetric_eigen(hessian)
    return bool((axes[at] ** 2 @ (2 / np.maximum(curvatures, 1e-4))).max() > _LOOSE**2)


def _other_blocks(found: CriterionValue, rng: Generator) -> Iterator[Start]:
    """With mostly small factors, since the blocks' other optima explain what the random effects do at this one."""
    criterion = found.criterion
    for distance in cycle(_DISTANCES):
        steps = [distance * part.random_tangent(rng) for part in found.extra_blocks]
        for sign in (1, -1):
            drawn: Mapping[str, Any] = criterion.random_block_start(rng)
            if all(drawn.get(name, True) is None for name in criterion.blocks):
                return
            factors = [np.eye(s.order) * 10 ** rng.uniform(-1.5, 0.5) for s in found.covariances.structures]
            each = zip(criterion.blocks, criterion.start(factors).extra_blocks, steps, strict=True)
            yield Start(factors, [drawn[n] or at if n in drawn else at.retract(sign * step) for n, at, step in each])


def _variance_count(found: CriterionValue) -> int:
    pairs = zip(found.covariances.structures, found.covariances.terms, strict=True)
    scarce = [s.count(len(term.columns)) for s, term in pairs if len(term.levels) < _FEW_LEVELS and not s.has_pattern]
    return min(max(3 * sum(scarce), len(_SCALES)), 16) if found.roots else 0


def _other_variances(found: CriterionValue, rng: Generator) -> Iterator[Start]:
    """Multiples of I, and then random factors of two kinds."""
    if not (orders := [structure.order for structure in found.covariances.structures]):
        return
    for scale in _SCALES:
        yield Start([scale * np.eye(order) for order in orders])
    while True:
        yield Start([rng.standard_normal((order, order)) * 10 ** rng.uniform(-1.5, 0.7, order) for order in orders])
        # Optima tend to differ in which directions have variance at all.
        sizes = _NONE, 10 ** rng.uniform(0.0, 1.5)
        yield Start([rng.standard_normal((order, order)) * rng.choice(sizes, order) for order in orders])
