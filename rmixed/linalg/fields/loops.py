"""The compiled loops of Vecchia's approximation.

A place's set is itself and then its neighbours, with −1 where there are too few. The covariances within a set are
packed: the pair a > b is at a(a − 1)/2 + b.
"""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.compiled import kernel


@kernel
def regress(
    sets: Indices, variances: Array, scale: float, pairs: Array, changes: Array, own: Array, out: Array
) -> None:
    """Each place's row of T in out[0], and its slopes in the rest of `out`.

    The covariances are `scale` times `pairs`. Along each parameter they move by `changes`, and the variances by `own`.
    With the regression b on the neighbours N, v = (1, −b) and d = vᵀCv, the row is v/√d, and
    ḋ = vᵀĊv, ḃ = C[N, N]⁻¹(Ċv)[N].
    """
    width, count = sets.shape[1], len(changes)
    lower, v, moved = np.empty((width, width)), np.empty(width), np.empty(width)
    for i in range(len(sets)):
        size = 1
        while size < width and sets[i, size] >= 0:
            size += 1
        for a in range(1, size):
            start = a * (a - 1) // 2
            for b in range(1, a + 1):
                total = variances[sets[i, a]] if a == b else scale * pairs[i, start + b]
                for c in range(1, b):
                    total -= lower[a, c] * lower[b, c]
                lower[a, b] = 1 / np.sqrt(total) if a == b else total * lower[b, b]
        left = variances[sets[i, 0]]
        for j in range(count + 1):
            shift = 0.0
            for a in range(size):
                moved[a] = scale * pairs[i, a * (a - 1) // 2] if j == 0 and a else own[j - 1] * v[a]
            for a in range(1, size if j else 0):
                start, total = a * (a - 1) // 2, 0.0
                for b in range(a):
                    total += changes[j - 1, i, start + b] * v[b]
                    moved[b] += changes[j - 1, i, start + b] * v[a]
                moved[a] += total
            for a in range(size if j else 0):
                shift += moved[a] * v[a]
            for a in range(1, size):
                total = moved[a]
                for b in range(1, a):
                    total -= lower[a, b] * moved[b]
                moved[a] = total * lower[a, a]
                left -= moved[a] ** 2 * (j == 0)
            for a in range(size - 1, 0, -1):
                moved[a] *= lower[a, a]
                for b in range(1, a):
                    moved[b] -= lower[a, b] * moved[a]
            for a in range(size):
                if j == 0:
                    v[a] = -moved[a] if a else 1.0
                out[j, i, a] = (-(moved[a] if a else 0.0) - v[a] * shift / (2 * left) if j else v[a]) / np.sqrt(left)


@kernel
def substitute(order: Indices, sets: Indices, rows: Array, vectors: Array, transposed: bool) -> None:
    """Overwrite each vector x with T⁻¹x or T⁻ᵀx, for a T that is lower triangular in this `order` of the places."""
    for x in vectors:
        for step in range(len(order)):
            i = order[len(order) - 1 - step if transposed else step]
            x[i] /= rows[i, 0]
            for a in range(1, sets.shape[1]):
                if sets[i, a] >= 0 and transposed:
                    x[sets[i, a]] -= rows[i, a] * x[i]
                elif sets[i, a] >= 0:
                    x[i] -= rows[i, a] * x[sets[i, a]] / rows[i, 0]
