"""Each Python package's own way to fit a formula, and the measurements that run in a process of their own."""

from __future__ import annotations

import re
import resource
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from benchmarks import harness, workloads

Record = dict[str, Any]
PLAIN = "rmixed without scikit-sparse"
REPEATS = 200
_TERM = re.compile(r"\s*\+\s*\(([^|()]+) \| (\w+)\)")


class Unsupported(Exception):
    """The package cannot express the model."""


@dataclass(frozen=True)
class Call:
    fit: Callable[[], Any]  # all that is timed
    read: Callable[[Any], tuple[float, int | None]]  # the REML criterion, and evaluations where they are counted


def _rmixed(formula: str, frame: pd.DataFrame) -> Call:
    import rmixed

    return Call(partial(rmixed.lmer, formula, frame), lambda fit: (fit.criterion, fit.convergence.evaluations))


def _rmixed_plain(formula: str, frame: pd.DataFrame) -> Call:
    sys.modules["sksparse"] = None  # importing it now fails, as if it were not installed
    return _rmixed(formula, frame)


def _statsmodels(formula: str, frame: pd.DataFrame) -> Call:
    fixed, terms = _TERM.sub("", formula), _TERM.findall(formula)
    if len(terms) == 1:
        options = {"groups": terms[0][1], "re_formula": f"~{terms[0][0]}"}
    elif all(effects == "1" for effects, _ in terms):
        # Its documented way to cross factors: one group that holds every row, and a variance component for each.
        frame, components = frame.assign(everyone=1), {group: f"0 + C({group})" for _, group in terms}
        options = {"groups": "everyone", "re_formula": "0", "vc_formula": components, "use_sparse": True}
    else:
        raise Unsupported
    from statsmodels.formula.api import mixedlm

    return Call(lambda: mixedlm(fixed, frame, **options).fit(), lambda fit: (-2 * fit.llf, None))


def _mixedlm(formula: str, frame: pd.DataFrame) -> Call:
    import mixedlm

    return Call(partial(mixedlm.lmer, formula, frame), lambda fit: (fit.deviance, fit.function_evals))


def _mixedlm_rs(formula: str, frame: pd.DataFrame) -> Call:
    fixed, ((effects, group), *others) = _TERM.sub("", formula), _TERM.findall(formula)
    if others:
        raise Unsupported
    from mixedlm_rs import mixedlm

    return Call(
        lambda: mixedlm(fixed, frame, groups=group, re_formula=f"~{effects}").fit(), lambda f: (-2 * f.llf, None)
    )


def _lme_python(formula: str, frame: pd.DataFrame) -> Call:
    import lme_python
    import polars

    # It works on Polars tables, so it is handed one and does not pay for the conversion.
    table = polars.DataFrame({name: column.tolist() for name, column in frame.items()})
    return Call(partial(lme_python.lmer, formula, table), lambda fit: (fit.reml_criterion, None))


OURS = {"rmixed": _rmixed, PLAIN: _rmixed_plain}
PEERS = {"statsmodels": _statsmodels, "mixedlm": _mixedlm, "mixedlm-rs": _mixedlm_rs, "lme-python": _lme_python}


def time_fit(fitter: str, formula: str, path: str, budget: float, time_limit: float) -> Record:
    """Time one package on one table. A peer is stopped once a call has taken ``time_limit``, or a little more."""
    warnings.simplefilter("ignore")
    prepare = (OURS | PEERS)[fitter]
    try:
        call = prepare(formula, pd.read_csv(path))
    except Unsupported:
        return {"status": "unsupported"}
    first = {}
    if fitter in OURS:
        first["first_seconds"] = harness.best_time(call.fit, repeats=1).seconds
    else:
        prepare(*workloads.load("longitudinal", scale=2e-4)).fit()
        # Some would build dense matrices larger than the machine.
        resource.setrlimit(resource.RLIMIT_DATA, (harness.total_memory() // 2,) * 2)
        harness.stop_after(time_limit + budget)
    return _timed(call, budget) | first


def time_simulated(name: str, scale: float, budget: float) -> Record:
    """Time rmixed on a simulated workload, and note what the process held before the data were made."""
    import psutil

    _rmixed(*workloads.load(name, min(scale, 1) / 5)).fit()
    start_bytes = psutil.Process().memory_info().rss
    formula, frame = workloads.load(name, scale)
    # One call is not enough at either size: the first pays for memory that the process has never touched.
    return _timed(_rmixed(formula, frame), 8 * budget) | {"rows": len(frame), "start_bytes": start_bytes}


def _timed(call: Call, budget: float) -> Record:
    timing = harness.best_time(call.fit, repeats=REPEATS, budget=budget)
    harness.stop_after(0)
    criterion, evaluations = call.read(timing.value)
    times = {"seconds": timing.seconds, "cpu_seconds": timing.cpu_seconds, "calls": timing.calls}
    return times | {"criterion": criterion, "evaluations": evaluations}


def time_summary(formula: str, path: str, budget: float, ddf: str = "satterthwaite") -> Record:
    """The fastest fit, and the fastest first summary of a new fit, among the tries that start within the budget."""
    warnings.simplefilter("ignore")
    call, fits, summaries = _rmixed(formula, pd.read_csv(path)), [], []
    # The first try loads code, so there is always a second.
    while len(fits) < 2 or (sum(fits[1:] + summaries[1:]) < budget and len(fits) < REPEATS):
        start = time.perf_counter()
        fit = call.fit()
        middle = time.perf_counter()
        str(fit.summary(ddf))
        fits.append(middle - start)
        summaries.append(time.perf_counter() - middle)
    return {"seconds": min(summaries), "fit_seconds": min(fits), "df": fit.tidy(ddf)["df"].tolist()}


def time_refit(formula: str, path: str, budget: float, responses_path: str) -> Record:
    warnings.simplefilter("ignore")
    fit = _rmixed(formula, pd.read_csv(path)).fit()
    responses = pd.read_csv(responses_path).to_numpy().T
    timing = harness.best_time(lambda: [fit.refit(response) for response in responses], budget=budget)
    return {"seconds": timing.seconds / len(responses)}


def time_compilation(models: list[tuple[str, str]]) -> Record:
    """The seconds that numba spends compiling while these formulas are fitted to these files."""
    from numba.core import event

    spent: list[float] = []
    with event.install_timer("numba:compile", spent.append):
        for formula, path in models:
            _rmixed(formula, pd.read_csv(path)).fit()
    return {"seconds": sum(spent)}
