"""What the benchmarks share: timing, child processes, and the pieces of a page.

A benchmark has this shape::

    options = harness.parser(__doc__).parse_args()
    timing = harness.best_time(lambda: fit(data))                        # here, warm
    outcome = harness.run_python(measure, "name", 1000, time_limit=60)   # or alone in a new process
    peer = harness.run_r(Path(__file__).with_suffix(".R"), "name")       # which prints JSON as its last line
    table = harness.table(["Package", "Seconds"], [["rmixed", harness.number(timing.seconds)]])
    results.publish("topic", {"times": table}, options.quick)            # into docs/benchmarks/topic.md

R is the program that the environment variable RSCRIPT names, or else the Rscript on the PATH. Child processes need a
POSIX system.
"""

from __future__ import annotations

import argparse
import importlib
import io
import json
import math
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
RSCRIPT = os.environ.get("RSCRIPT") or "Rscript"

# A process starts with its parent's peak memory on its account, so the command is started by this small one.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[2:])
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
with open(sys.argv[1], "w") as file:
    json.dump([code, seconds, peak], file)
"""


def parser(description: str | None) -> argparse.ArgumentParser:
    """A command line with ``--quick``, to which a benchmark may add its own options."""
    result = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    result.add_argument("--quick", action="store_true", help="run tiny sizes, and write only to a temporary folder")
    return result


@cache
def output_root(quick: bool) -> Path:
    """The repository, or for a quick run a new temporary folder that stands in for it."""
    return Path(tempfile.mkdtemp(prefix="rmixed-benchmark-")) if quick else ROOT


@dataclass(frozen=True)
class Timing:
    seconds: float  # on the clock, of the fastest call
    cpu_seconds: float  # of that call, summed over threads
    calls: int
    value: Any  # what the last call returned


def best_time(call: Callable[[], Any], *, repeats: int = 20, budget: float = 2.0) -> Timing:
    """The fastest of ``repeats`` calls, or of as many as start within ``budget`` seconds; at least one is made."""
    times: list[tuple[float, float]] = []
    while not times or (len(times) < repeats and sum(wall for wall, _ in times) < budget):
        value = None  # or the previous result would count towards the peak memory
        cpu, wall = time.process_time(), time.perf_counter()
        value = call()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    return Timing(*min(times), len(times), value)


@dataclass(frozen=True)
class Outcome:
    status: str  # "ok", "timeout" or "failed"
    value: Any = None
    seconds: float | None = None  # of the whole process, start-up included
    peak_bytes: int | None = None  # resident
    message: str = ""  # why it failed

    @property
    def ok(self) -> bool:
        return self.status == "ok"


def run_command(
    command: Sequence[object], *, time_limit: float | None = None, env: Mapping[str, str] | None = None
) -> Outcome:
    """Run a command in the repository, with ``env`` added to the environment. The value is what it printed."""
    with tempfile.TemporaryDirectory() as folder:
        account, output, errors = (Path(folder, name) for name in ("account", "output", "errors"))
        launch = [sys.executable, "-S", "-c", _LAUNCHER, str(account), *map(str, command)]
        with output.open("wb") as out, errors.open("wb") as err:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            child = subprocess.Popen(launch, cwd=ROOT, env={**os.environ, **(env or {})}, process_group=0, **streams)
        try:
            child.wait(time_limit)
        except subprocess.TimeoutExpired:
            return Outcome("timeout", seconds=time_limit)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            child.wait()
        code, seconds, peak = json.loads(account.read_text()) if account.exists() else (1, None, None)
        if code == 0:
            return Outcome("ok", output.read_text(errors="replace"), seconds, peak)
        status = "timeout" if code == -signal.SIGALRM else "failed"
        return Outcome(status, None, seconds, peak, _cause(errors.read_text(errors="replace")) or f"exit status {code}")


def run_python(
    function: Callable[..., Any], *args: Any, time_limit: float | None = None, env: Mapping[str, str] | None = None
) -> Outcome:
    """Call a module-level function in a new interpreter. Its arguments and its result travel as JSON."""
    module = sys.modules[function.__module__].__spec__
    if module is None:
        raise RuntimeError("Run the benchmark as a module: python -m benchmarks.<topic>")
    command = [sys.executable, "-m", "benchmarks.harness", module.name, function.__name__, to_json(args)]
    return _parsed(run_command(command, time_limit=time_limit, env=env))


def run_r(
    script: Path | str, *args: object, time_limit: float | None = None, env: Mapping[str, str] | None = None
) -> Outcome:
    """Run an R script. The value is the JSON on the last line that it prints, or None if it prints nothing."""
    if shutil.which(RSCRIPT) is None:
        return Outcome("failed", message="R is not installed")
    return _parsed(run_command([RSCRIPT, Path(script).resolve(), *args], time_limit=time_limit, env=env))


def stop_after(seconds: float) -> None:
    """In a child: end it as a timeout that long from now, even inside compiled code. Zero lifts the limit."""
    signal.setitimer(signal.ITIMER_REAL, seconds)


def _parsed(outcome: Outcome) -> Outcome:
    if not outcome.ok:
        return outcome
    lines = outcome.value.strip().splitlines()
    return replace(outcome, value=json.loads(lines[-1]) if lines else None)


def _cause(errors: str) -> str:
    lines = [line.strip() for line in errors.splitlines() if line.strip()]
    named = [line for line in lines if re.match(r"[\w.]*(Error|Exception)\b|memory allocation", line)]
    return (named or lines or [""])[-1]


def to_json(value: Any, indent: int | None = None) -> str:
    """JSON, with numpy's numbers and arrays as Python's, and paths as text."""
    return json.dumps(value, indent=indent, default=lambda x: x.tolist() if hasattr(x, "tolist") else os.fspath(x))


def total_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def machine() -> str:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"{_processor()}, {cores} cores, {total_memory() / 2**30:.0f} GiB of memory, {platform.system()} "
        f"{platform.machine()}, Python {platform.python_version()}"
    )


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or "Unknown processor"


def version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return importlib.import_module(package).__version__ if package == "rmixed" else "(not installed)"


@cache
def r_version(package: str) -> str:
    outcome = run_command([RSCRIPT, "-e", f"cat(packageDescription('{package}')$Version)"], time_limit=60)
    return outcome.value if outcome.ok else "(not installed)"


def number(value: float | None, digits: int = 3) -> str:
    """A number to so many significant digits, without an exponent; a dash if there is none."""
    if value is None or not math.isfinite(value):
        return "–"
    rounded = float(f"{value:.{digits}g}")
    decimals = digits - 1 - math.floor(math.log10(abs(rounded))) if rounded else 0
    return f"{rounded:,.{max(decimals, 0)}f}"


def megabytes(size: float | None) -> str:
    return "–" if size is None else f"{size / 1e6:,.0f}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], align: str | None = None) -> str:
    """A Markdown table. ``align`` has an l or an r for each column; by default only the first is on the left."""

    def line(cells: Iterable[object]) -> str:
        # Inside a code span a backslash would be printed, and a bar does not end the cell if it is an entity.
        texts = (re.sub(r"`([^`]*)`", _code_span, " ".join(str(cell).split())).replace("|", "\\|") for cell in cells)
        return f"| {' | '.join(texts)} |"

    rule = "|".join("--:" if side == "r" else "---" for side in align or "l" + "r" * (len(header) - 1))
    return "\n".join([line(header), f"|{rule}|", *map(line, rows)]) + "\n"


def _code_span(span: re.Match[str]) -> str:
    if "|" not in span[1]:
        return span[0]
    return "<code>" + re.sub(r"[|*_~<>&]", lambda found: f"&#{ord(found[0])};", span[1]) + "</code>"


def write_file(path: Path, content: str | bytes) -> None:
    """Write a file whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_page(path: Path, text: str, figures: Mapping[str, Any] | None = None) -> None:
    """Write a page and its matplotlib figures, which are keyed by their links, such as ``figures/speed.png``."""
    pictures = {}
    for link, figure in (figures or {}).items():
        picture = io.BytesIO()
        figure.savefig(picture, format=Path(link).suffix[1:], dpi=130, bbox_inches="tight", facecolor="white")
        pictures[path.parent / link] = picture.getvalue()
    for target, content in pictures.items():
        write_file(target, content)
    write_file(path, text.rstrip() + "\n")
    print(f"Wrote {path}")


if __name__ == "__main__":
    module_name, function_name, arguments = sys.argv[1:]
    print("\n" + to_json(getattr(importlib.import_module(module_name), function_name)(*json.loads(arguments))))
