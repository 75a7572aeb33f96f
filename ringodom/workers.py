"""A second core, for kernels that release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, partial
from typing import TypeVar

Result = TypeVar("Result")

_running: set[Future] = set()  # the jobs on other threads
if hasattr(os, "register_at_fork"):  # a child would wait for ever on a thread that it does not have
    os.register_at_fork(before=lambda: wait(_running.copy()))


def usable_cores() -> int:
    """Those that the process may run on, which `taskset`, systemd and containers narrow."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def start(job: Callable[[], Result], threads: int | None) -> Future[Result]:
    """Run the job beside the caller, or at once if only one thread is allowed. The result is the same either way."""
    if (threads or usable_cores()) > 1:
        return _submit(_pool(os.getpid()), job)
    done: Future[Result] = Future()
    done.set_result(job())
    return done


def in_halves(job: Callable[[slice], None], count: int, threads: int | None) -> None:
    """Run the job on each half of `count` items, side by side."""
    if (threads or usable_cores()) == 1:
        job(slice(None))
        return
    other = start(partial(job, slice(count // 2)), threads)
    job(slice(count // 2, None))
    other.result()


def later(job: Callable[[], Result]) -> Callable[[], Result]:
    """Start a long job on a thread of its own, so that it holds up no short one. The function waits for its result."""
    pool = ThreadPoolExecutor(1, "ringodom-later")
    future = _submit(pool, job)
    pool.shutdown(wait=False)
    return future.result


def _submit(pool: ThreadPoolExecutor, job: Callable[[], Result]) -> Future[Result]:
    future = pool.submit(job)
    _running.add(future)
    future.add_done_callback(_running.discard)
    return future


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One a process, since threads do not survive a fork."""
    return ThreadPoolExecutor(2, "ringodom")
