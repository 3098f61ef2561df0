"""How much memory a model may ask for."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_PROCESS, _GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """The least of the machine's bytes, the container's, and what the process's own limits leave. May be infinite."""
    limits = [_machine_memory()]
    with suppress(ImportError):  # Windows
        import resource

        for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(limit - _bytes_in_use(field), 0))
    return min(limits)


def _bytes_in_use(field: int) -> int:
    with suppress(OSError):
        return int((_PROCESS / "statm").read_text().split()[field]) * os.sysconf("SC_PAGE_SIZE")
    return 0


@cache
def _machine_memory() -> float:
    limits, groups = [math.inf], [Path("/")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError):
        groups += [Path(line.split(":", 2)[-1]) for line in (_PROCESS / "cgroup").read_text().splitlines()]
    # A batch scheduler sets its limit on the job's control group, or on one above it.
    for group in {above for own in groups for above in (own, *own.parents)}:
        for file in (f"{_GROUPS}{group}/memory.max", f"{_GROUPS}/memory{group}/memory.limit_in_bytes"):
            with suppress(ValueError, OSError):
                limits.append(int(Path(file).read_text()))
    return min(limit for limit in limits if limit > 0)
