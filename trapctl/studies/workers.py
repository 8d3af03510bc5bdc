"""Running independent jobs on this machine's cores or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

from trapctl.errors import TrapctlError

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def _numbered(function: Callable[[Job], Outcome], number: int, job: Job) -> tuple[int, Outcome]:
    if multiprocessing.parent_process() and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    # One thread a job is faster with many jobs, and gives the same digits on every worker.
    with threadpool_limits(1):
        return number, function(job)


def as_finished(
    function: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Outcome]]:
    """(index, result) of each job as it ends. By default every core is used."""
    if workers is not None and not 1 <= workers <= 16 * (os.cpu_count() or 1):
        raise TrapctlError(
            f"workers is {workers}. Give a number from 1 to about the number of cores."
        )
    if scheduler:
        yield from _on_cluster(function, jobs, scheduler)
        return
    import joblib

    # joblib replaces a worker whose memory has grown, which loses nothing and needs no warning.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    count = max(min(workers or joblib.cpu_count(), len(jobs)), 1)
    # Idle workers hold memory, and a caller that is itself a child process waits for them to exit.
    pool = joblib.Parallel(
        count, return_as="generator_unordered", batch_size=1, idle_worker_timeout=10
    )
    try:
        yield from pool(joblib.delayed(_numbered)(function, *job) for job in enumerate(jobs))
    except BrokenExecutor:
        raise TrapctlError(
            "a worker process was killed, most likely for lack of memory. Use fewer --workers."
        ) from None


def _on_cluster(
    function: Callable[[Job], Outcome], jobs: Sequence[Job], address: str
) -> Iterator[tuple[int, Outcome]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise TrapctlError(
            'a cluster needs Dask. Install the extra: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TrapctlError(
            f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        futures = [client.submit(_numbered, function, *job, pure=False) for job in enumerate(jobs)]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
