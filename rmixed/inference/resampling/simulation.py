"""New responses from a fitted model, and many refits to them.

Replicate i has a random stream of its own, made from the seed and i. So it is the same however many replicates are
drawn, and however they are shared among processes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError, RmixedError
from rmixed.formula.design import Design
from rmixed.formula.new_rows.selection import Selection, select_effects
from rmixed.inference.resampling.lacking import lacks_a_category, with_simulated
from rmixed.inference.workers import in_workers
from rmixed.mixed.core.fit import Fit

Result = TypeVar("Result")

# A chunk of responses has at most so many values, which bounds memory and keeps a progress bar moving.
_CHUNK_VALUES = 200_000


def entropy_of(seed: Any) -> int:
    """The whole number that stands for a seed; a fresh one for None."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise OptionError(f"seed must be a whole number that is not negative, or a NumPy Generator, not {seed!r}.")
    return int(seed)


def simulate(fit: Fit, replicates: range, entropy: int, kept: Selection | None = None, skipped: int = 0) -> Array:
    """One response a row. The effects that are `kept` and the smooths stay at their modes, and others are new.

    Each replicate's stream begins after so many `skipped` normal numbers.
    """
    rows = fit.design.rows
    kept = kept or select_effects(fit.schema, "NA")
    known = [t for t in kept.terms if _is_wholly_kept(fit, t, kept)]
    centre = fit.linear_predictor(rows, known)
    samplers = {t: _effect_sampler(fit, t, kept) for t in range(len(rows.random)) if t not in known}
    responses = np.empty((len(replicates), len(rows.index)))
    for response, i in zip(responses, replicates, strict=True):
        rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(i,)))
        rng.standard_normal(skipped)
        response[:] = fit.draw_with_effects(centre, {t: sampler(rng) for t, sampler in samplers.items()}, rng)
    return responses


def _is_wholly_kept(fit: Fit, term: int, kept: Any) -> bool:
    return kept.columns[term].all() and len(fit.estimate.terms[term].modes) == fit.design.rows.random[term].n_levels


def _effect_sampler(fit: Fit, term: int, kept: Selection) -> Callable[[np.random.Generator], Array]:
    """New effects. The levels that have modes keep those in the kept columns, and the rest are drawn given them."""
    factor, modes = fit.effect_scale * fit.relative_factors[term], fit.estimate.terms[term].modes
    draw = partial(fit.design.rows.random[term].draw_effects, factor)
    if not (held := kept.columns[term]).any():
        return draw
    scales = np.maximum(np.linalg.norm(factor[held], axis=1), 1e-300)  # so that no effect's unit decides the rank
    regression = factor @ np.linalg.pinv(factor[held] / scales[:, None], 1e-8) / scales

    def given_the_modes(rng: np.random.Generator) -> Array:
        effects = draw(rng)
        effects[: len(modes)] += (modes - effects[: len(modes)])[:, held] @ regression.T
        return effects

    return given_the_modes


def on_design(fit: Fit, design: Design) -> Fit:
    """The same estimate on other rows, to simulate them. Their terms may have further levels after the fit's."""
    return replace(fit, design=design, estimate=replace(fit.estimate, nobs=len(design.rows.index)))


def refit_responses(fit: Fit, responses: Array) -> Iterator[Fit | str]:
    """The fit to each row of `responses`, started from this one; or why there is none. All resampling comes here."""
    options = replace(fit.options, verbose=False)
    together = fit.gaussian.refitted_many(responses, options) if fit.gaussian else [None] * len(responses)
    for response, batched in zip(responses, together, strict=True):
        if lacks_a_category(fit.design, response):
            yield attempt(fit.with_design, with_simulated(fit.design, response), options, fit.relative_factors)
        else:
            yield batched or attempt(fit.refitted, response, options)


def attempt(fitter: Callable[..., Fit], *arguments: Any) -> Fit | str:
    """A converged fit, or the reason why there is none."""
    try:
        fit = fitter(*arguments)
    except (RmixedError, np.linalg.LinAlgError) as error:
        return str(error)
    convergence = fit.estimate.convergence
    return fit if convergence.converged else f"The fit did not converge: {convergence.reason}."


def map_chunks(
    work: Callable[..., list[Result]],
    fits: Sequence[Fit],
    count: int,
    label: str,
    n_jobs: int,
    progress: bool | None,
    together: bool = True,
) -> list[Result]:
    """The results of `work(*fits, chunk)` over chunks of range(count), which do not depend on `n_jobs`.

    They are long only if the refits of a chunk can be made `together`.
    """
    batched = together and (gaussian := fits[0].gaussian) and gaussian.refits_in_batches(fits[0].options)
    size = min(max(_CHUNK_VALUES // fits[0].estimate.nobs, 1), 500 if batched else 8)
    chunks = [range(start, min(start + size, count)) for start in range(0, count, size)]
    # A copy leaves the factorisations behind, some of which cannot be sent to another process.
    sent = fits if n_jobs == 1 or len(chunks) == 1 else [replace(fit) for fit in fits]
    return in_workers(work, [(*sent, chunk) for chunk in chunks], list(map(len, chunks)), label, n_jobs, progress)
