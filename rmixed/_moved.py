"""Old names of modules, which the pickles of earlier releases hold."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_NOW = {
    "rmixed.formula.recipe": "rmixed.formula.design.recipe",
    "rmixed.inference.resampling.checks": "rmixed.inference.resampling.simulated_residuals",
    "rmixed.inference.testing.kenward_roger": "rmixed.inference.testing.reference",
    "rmixed.inference.uncertainty": "rmixed.mixed.core.uncertainty",
    "rmixed.linalg.gram": "rmixed.linalg.z.gram",
    "rmixed.linalg.random_design": "rmixed.linalg.z.random_design",
    "rmixed.report.checks": "rmixed.report.simulation_tables",
}


class MovedModules:
    """Finds and loads an old name, as a module that looks everything up in today's."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NOW else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = importlib.import_module(_NOW[module.__name__]).__getattribute__


def keep_old_names() -> None:
    sys.meta_path.append(MovedModules())
