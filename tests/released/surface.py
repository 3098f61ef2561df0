"""What a program can use: the public names, the members of what they return, and the command's flags.

``python surface.py > 0.2.json``, with that release installed, wrote its stored list. Never write one again.
"""

import importlib
import inspect
import json
import re
import warnings

import numpy as np
import pandas as pd

import rmixed
from rmixed.cli.parser import build_parser

MODULES = ("", ".datasets", ".doubly_stochastic", ".manifolds", ".mixture", ".optimize", ".priors")


def results():
    data = rmixed.datasets.load("sleepstudy")
    fit = rmixed.lmer("Reaction ~ Days + (1 | Subject)", data)
    points = np.random.default_rng(0).normal(size=(40, 2)) + 8 * (np.arange(40) % 2)[:, None]
    repeated = rmixed.mmrm("Reaction ~ Days + ar1(Days | Subject)", data)
    return {
        "check": fit.check(n=40, seed=0),
        "power": fit.power("Days", n=2, seed=0),
        "residual_covariance": repeated.residual_covariance(),
        "compare": rmixed.compare("Reaction ~ Days + (1 | Subject)", data),
        "cluster": rmixed.doubly_stochastic.cluster(np.exp(-((points[:8, None] - points[:8]) ** 2).sum(-1) / 50), 2),
        "fit": fit,
        "convergence": fit.convergence,
        "certificate": fit.convergence.certificate,
        "summary": fit.summary(),
        "varcorr": fit.varcorr(),
        "ranef": fit.ranef(True),
        "diagnose": fit.diagnose(),
        "profile": fit.profile("Days"),
        "bootstrap": fit.bootstrap(2, seed=0),
        "bootstrap_test": fit.bootstrap_test(fit.update(". ~ . - Days"), 2, seed=0),
        "emmeans": fit.emmeans("Days", at={"Days": [0, 9]}),
        "model_table": rmixed.model_table(fit),
        "lmer_many": rmixed.lmer_many("~ Days + (1 | Subject)", data, data[["Reaction"]]),
        "mixture": rmixed.mixture.GaussianMixture(2, random_state=0).fit(points),
        "sinkhorn": rmixed.doubly_stochastic.sinkhorn(np.ones((2, 2))),
        "nearest": rmixed.doubly_stochastic.nearest(np.eye(2)),
    }


def parameters(function):
    """In order, with their defaults. A star comes before each that must be given by name."""
    listed = []
    for parameter in inspect.signature(function).parameters.values():
        star = "*" * (parameter.kind is parameter.KEYWORD_ONLY)
        listed.append(star + re.sub(r" at 0x\w+", "", str(parameter.replace(annotation=parameter.empty))))
    return listed


def members(label, thing):
    """Those that rmixed defines, and not pandas or scikit-learn."""
    kind = thing if inspect.isclass(thing) else type(thing)
    own = [base for base in kind.__mro__ if base.__module__.startswith("rmixed")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    if not isinstance(thing, type | pd.DataFrame):
        names |= set(getattr(thing, "__dict__", ()))
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        yield f"{label}.{name}", parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else []


def flags():
    (commands,) = build_parser()._subparsers._group_actions
    for name, command in commands.choices.items():
        yield f"command {name}", [action.dest for action in command._actions if not action.option_strings]
        for action in command._actions:
            for flag in action.option_strings:
                takes = [f"nargs={action.nargs}", f"default={action.default}"]
                yield f"command {name} {flag}", takes + [f"*{choice}" for choice in action.choices or ()]


def surface():
    found = dict(flags())
    for module in (importlib.import_module(f"rmixed{name}") for name in MODULES):
        for name in module.__all__:
            thing, label = getattr(module, name), f"{module.__name__}.{name}"
            is_error = inspect.isclass(thing) and issubclass(thing, Exception)
            if is_error:
                found[label] = [f"*{base.__name__}" for base in thing.__mro__[1:]]
            else:
                found[label] = parameters(thing) if callable(thing) else []
            if inspect.isclass(thing):
                found.update(members(label, thing))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rmixed.RmixedWarning)
        for label, result in results().items():
            found.update(members(label, result))
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in surface().items()) + "\n}")
