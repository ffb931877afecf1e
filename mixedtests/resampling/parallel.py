"""Independent pieces of work, run through joblib with one BLAS thread each."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, Literal, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from mixedtests.allocation import keeping_freed_memory

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Hint = Literal["threads", "processes"]

# Less work than this, in seconds, is done sooner than workers can start and share it.
_WORTH_SHARING = {"threads": 0.15, "processes": 3.0}
_TASKS_PER_WORKER = 16

_lock = threading.Lock()
_limiters: list[Any] = []


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from fighting the workers, and its rounding from depending on their number."""
    # The limit is global to the process, so only the first to enter sets it and the last to leave lifts it.
    with _lock:
        _limiters.append(None if _limiters else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limiter := _limiters.pop():
                limiter.restore_original_limits()


def _run(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    with keeping_freed_memory(), one_blas_thread():
        return [work(item) for item in items]


def _allowed(prefer: Hint) -> Hint:
    """The hint, or "threads" under `parallel_config(require="sharedmem")`, where joblib refuses any other."""
    try:
        get_active_backend(prefer=prefer)
    except ValueError:
        return "threads"
    return prefer


def _backend_was_chosen() -> bool:
    threads = get_active_backend(prefer="threads")[0]
    processes = get_active_backend(prefer=_allowed("processes"))[0]
    return type(threads) is type(processes)


def spread(
    work: Callable[[Item], Outcome], items: Sequence[Item], n_jobs: int | None, prefer: Hint
) -> Iterator[Outcome]:
    """Yield `work(item)` for each item, in order. A backend chosen with `joblib.parallel_config` is obeyed."""
    prefer = _allowed(prefer)
    n_workers = 1 if n_jobs == 1 else effective_n_jobs(n_jobs)
    # A cluster of one worker still has to be used.
    chosen = n_jobs != 1 and _backend_was_chosen()
    done, started = 0, time.perf_counter()
    with keeping_freed_memory(), one_blas_thread():
        while done < len(items) and not chosen:
            elapsed = time.perf_counter() - started
            if n_workers > 1 and elapsed > 0.02 and elapsed * (len(items) - done) > _WORTH_SHARING[prefer] * done:
                break
            yield work(items[done])
            done += 1
        if done == len(items):
            return
        size = -(-(len(items) - done) // (_TASKS_PER_WORKER * max(n_workers, 1)))
        # Data travel inside the callable. Dask would scatter large arguments, and lose them with a worker.
        tasks = (delayed(partial(_run, work, items[at : at + size]))() for at in range(done, len(items), size))
        streams = getattr(get_active_backend(prefer=prefer)[0], "supports_return_generator", False)
        parallel = Parallel(
            n_jobs if chosen else n_workers, prefer=prefer, batch_size=1, return_as="generator" if streams else "list"
        )
        for outcomes in parallel(tasks):
            yield from outcomes
