"""Timing one side of a case in a fresh process, on one thread."""

import multiprocessing
import os
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

# Neither side is timed for its imports.
LIBRARIES = ("trapctl.api", "pint", "scipy.optimize")
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Side:
    seconds: float
    value: Any = None
    megabytes: float = 0

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB"


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    value = job()
    return time.perf_counter() - start, value


def _child(side: Callable[..., Side], arguments: tuple, named: dict) -> Side:
    for name in LIBRARIES:
        import_module(name)
    found = side(*arguments, **named)
    return replace(found, megabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def measure(side: Callable[..., Side], *arguments: Any, **named: Any) -> Side:
    """The memory is the process's peak, interpreter and libraries included, as Linux counts it."""
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_child, side, arguments, named).result()
