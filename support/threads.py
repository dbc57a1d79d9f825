"""Runs independent tasks on several cores. No result depends on how many there are."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

MOST = 8
"""The threads that one piece of work is shared among, at most."""

_pools: dict[tuple[int, int], ThreadPoolExecutor] = {}
_RUNTIME_STATE = ("_pools",)


def run(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    """The results of the tasks, in their order.

    The caller works too, and takes back any task that no thread has started. So a task may itself
    call `run`, and never waits for a thread to come free.
    """
    if len(tasks) < 2 or cores() < 2:
        return [task() for task in tasks]
    handed: list[Future[Result]] = []
    try:
        with contextlib.suppress(RuntimeError):  # No thread can be had while Python shuts down.
            for task in reversed(tasks[1:]):
                handed.append(_pool(min(cores(), MOST) - 1).submit(task))
        futures, results = dict(zip(reversed(range(len(tasks))), handed, strict=False)), {}
        for k, task in enumerate(tasks):
            if k not in futures or futures[k].cancel():
                results[k] = task()
        return [results[k] if k in results else futures[k].result() for k in range(len(tasks))]
    finally:
        # Even after an interrupt, no thread may outlive the memory that it was lent.
        wait([future for future in handed if not future.cancel()])


def cores() -> int:
    """Those that this process may run on, or as many as HYDROSTAT_THREADS says."""
    if chosen := os.environ.get("HYDROSTAT_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise ValueError(f"HYDROSTAT_THREADS must be a whole number from 1 up, not {chosen!r}.")
        return int(chosen)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def one_for_blas() -> contextlib.AbstractContextManager:
    """Holds BLAS to one thread. Its idle ones would spin against XLA's, at more cost than gain."""
    return _blas(len(sys.modules)).limit(limits=1)


def _pool(threads: int) -> ThreadPoolExecutor:
    key = os.getpid(), threads  # A forked process has none of its parent's threads.
    if key not in _pools:
        _pools[key] = ThreadPoolExecutor(threads, "hydrostat")
    return _pools[key]


@functools.lru_cache(maxsize=1)
def _blas(modules: int) -> ThreadpoolController:
    """The search for libraries is slow, so it is made again only after an import."""
    return ThreadpoolController().select(user_api="blas")
