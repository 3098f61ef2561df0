"""Seeds for the property tests, and the rule for tests that need CHOLMOD or R."""

import importlib.util
import os
import shutil
import subprocess
from functools import cache

# Tests run side by side, one a core, and BLAS threads would only compete with them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")


@cache
def available(need):
    if need == "cholmod":
        return importlib.util.find_spec("sksparse") is not None
    packages = "c('lme4', 'lmerTest', 'nlme', 'jsonlite')"
    probe = ["Rscript", "-e", f"stopifnot(all({packages} %in% rownames(installed.packages())))"]
    return shutil.which("Rscript") is not None and subprocess.run(probe, capture_output=True).returncode == 0


def pytest_runtest_setup(item):
    for need in ("cholmod", "r"):
        if item.get_closest_marker(need) and not available(need):
            if need in os.environ.get("RMIXED_REQUIRE", "").split(","):
                pytest.fail(f"RMIXED_REQUIRE asks for {need}, which is not installed")
            pytest.skip(f"needs {need}")
