"""A second core, for kernels that release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Result = TypeVar("Result")


def start(job: Callable[[], Result], threads: int | None) -> Future[Result]:
    """Run the job beside the caller, or at once if only one thread is allowed. The result is the same either way."""
    if (threads or os.cpu_count() or 1) > 1:
        return _pool(os.getpid()).submit(job)
    done: Future[Result] = Future()
    done.set_result(job())
    return done


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One a process, since threads do not survive a fork."""
    return ThreadPoolExecutor(2, "ringodom")
