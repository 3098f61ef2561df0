"""Run statsmodels under a time limit. Whatever befalls it, this process lives to say so."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import IO

from rmixed._progress import Progress
from rmixed.comparison import worker
from rmixed.comparison.solution import Incomparable
from rmixed.comparison.translation import Problem
from rmixed.comparison.worker import Attempt


def run(problem: Problem, target: float, timeout: float, gigabytes: float) -> list[Attempt]:
    """The attempts that were finished in time. Raises `Incomparable` if there are none."""
    with tempfile.TemporaryFile() as job, tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as log:
        pickle.dump((problem, target, timeout, gigabytes), job)
        job.seek(0)
        status = _supervise(job, output, log, timeout)
        if finished := _read(output):
            return finished
        if status is None:
            raise Incomparable(f"statsmodels was stopped at the time limit, timeout={timeout:g} seconds")
        log.seek(0)
        last_words = log.read().decode(errors="replace").strip().splitlines()[-1:]
        raise Incomparable(": ".join([f"the process that ran statsmodels ended with status {status}", *last_words]))


def _supervise(job: IO[bytes], output: IO[bytes], log: IO[bytes], timeout: float) -> int | None:
    """The exit status, or None if time ran out."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    deadline = time.monotonic() + timeout
    try:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", worker.__name__], stdin=job, stdout=output, stderr=log, env=environment
        )
    except OSError as error:
        raise Incomparable(f"no process could be started for statsmodels ({error})") from error
    try:
        with Progress("Seconds spent on statsmodels") as progress:
            while (left := deadline - time.monotonic()) > 0:
                with suppress(subprocess.TimeoutExpired):
                    return child.wait(min(left, 1.0))
                progress.update()
        return None
    finally:
        child.kill()
        child.wait()


def _read(output: IO[bytes]) -> list[Attempt]:
    output.seek(0)
    finished = []
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            finished.append(Attempt(*pickle.load(output)))
    return finished
