"""Fits under the limits that a process or a container can have."""

import os
import subprocess
import sys

import pytest

from rmixed.linalg import memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses resource limits")


def run_python(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-500:]
    return done.stdout


def test_a_kernel_runs_when_the_disk_is_full(tmp_path):
    code = """
import resource, numpy as np
from rmixed.linalg.solvers import symbolic
resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
owner = np.zeros(2, int)
symbolic._group_columns(np.array([2, 2]), np.array([1, 1]), owner)
print(owner)
"""
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1").strip() == "[0 1]"


def test_a_factor_beyond_the_address_space_is_refused():
    code = """
import resource, numpy as np, pandas as pd, rmixed
rng = np.random.default_rng(0)
data = pd.DataFrame(rng.integers(0, 12000, (96000, 3)), columns=["y", "a", "b"])
resource.setrlimit(resource.RLIMIT_AS, (2_560_000_000, 2_560_000_000))
try:
    rmixed.lmer("y ~ 1 + (1 | a) + (1 | b)", data, solver="dense")
except rmixed.DataError as error:
    print(error)
"""
    assert "too large" in run_python(code, OMP_NUM_THREADS="1")


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/jobs/7/step", "jobs/7/memory.max"),
        ("4:memory:/jobs/7", "memory/jobs/7/memory.limit_in_bytes"),
        ("0::/", "memory.max"),
    ],
)
def test_the_limit_of_a_control_group_or_of_one_above_it(line, file, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(line + "\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("123456\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory._machine_memory.__wrapped__() == 123456
