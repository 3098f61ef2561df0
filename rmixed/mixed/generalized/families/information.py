"""The information on its η that a row is expected to have, whatever its response.

A distribution of mean m and variance v has m′²/v. That is Fisher's information in the exponential family, also if it is
truncated, and otherwise a little less. Extra zeros of the chance π leave (1 − π)(I − p₀s₀²π/(π + (1 − π)p₀)) of the
conditional distribution's I, where that gives a zero the chance p₀ and the score s₀.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.generalized.families.base import Family

_STEP = 1e-5


def expected_information(family: Family, predictor: Array) -> Array:
    if (own := family.information(predictor)) is not None:
        return own
    plain = replace(family.conditional, weights=family.weights, known={})
    step = _STEP * np.where(predictor == 0, 1.0, np.abs(predictor))
    high, low = (plain.expectation(plain.mean(predictor + own)) for own in (step, -step))
    information = ((high - low) / (2 * step)) ** 2 / np.maximum(plain.variance(plain.mean(predictor)), 1e-300)
    if family.conditional is family:
        return plain.copies * information
    extra = family.predicted("zprob", predictor)
    if plain.has_zeros:
        zeros = replace(plain, y=np.zeros(len(predictor)), known={}).expand(predictor)
        chance, score = np.exp(-zeros.loss / plain.copies), zeros.first / plain.copies
        information -= chance * score**2 * extra / np.maximum(extra + (1 - extra) * chance, 1e-300)
    return plain.copies * (1 - extra) * information.clip(0.0)
