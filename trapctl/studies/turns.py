"""Quick jobs take turns, stage by stage.

A point of a scan passes through far more code than a processor's caches hold. With one stage run
for many points before the next begins, they take little over half the time.
"""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TypeAlias, TypeVar

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
Stages: TypeAlias = Generator[None, None, Outcome]
Work: TypeAlias = Callable[[Job], Stages[Outcome] | Outcome]
"""A plain function, or one that yields between its stages."""

_PATIENCE = 0.3  # s, after which jobs are ended one by one, so that slow ones do not pile up


def in_turns(
    work: Work[Job, Outcome], jobs: Iterable[tuple[int, Job]]
) -> Iterator[tuple[int, Outcome]]:
    """The outcome of each numbered job, as it ends."""
    running: deque[tuple[int, Stages[Outcome]]] = deque()
    deadline, interrupt = time.monotonic() + _PATIENCE, None
    try:
        for number, job in jobs:
            begun = work(job)
            if isinstance(begun, Generator):
                running.append((number, begun))
            else:
                yield number, begun
    except KeyboardInterrupt as error:  # the jobs at hand may still end, if they are quick
        interrupt = error
    while running:
        (number, stages), in_time = running[0], time.monotonic() < deadline
        if interrupt and not in_time:
            break
        try:
            next(stages)
        except StopIteration as end:
            running.popleft()
            yield number, end.value
        else:
            running.rotate(-1 if in_time else 0)
    if interrupt:
        raise interrupt
