"""Progress bars and parallel loops for long computations."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import TypeVar

from diallel._errors import setting

T = TypeVar("T")
R = TypeVar("R")

QUIET_SECONDS = 2.0

_shown: ContextVar[bool] = ContextVar("shown", default=True)


def bars(show: bool) -> contextlib.AbstractContextManager[None]:
    """Without `show`, silence every bar inside the block, however deep."""
    return setting(_shown, show and _shown.get())


@functools.cache
def _bar_class() -> type:
    from tqdm import tqdm

    class Bar(tqdm):
        """tqdm's default lock would fix multiprocessing's start method, and its monitor would leave a thread."""

        monitor_interval = 0

    Bar.set_lock(threading.RLock())
    return Bar


def track(items: Iterable[T], label: str, *, total: int | None = None, show: bool = True) -> Iterable[T]:
    """Iterate, with a bar on standard error once the loop has run for `QUIET_SECONDS`."""
    if not (show and _shown.get()):
        return items
    return _bar_class()(items, desc=label, total=total, delay=QUIET_SECONDS, leave=False)


def _quietly(task: Callable[[T], R], item: T) -> R:
    with bars(False):
        return task(item)


def _results(task: Callable[[T], R], items: Sequence[T], n_jobs: int | None) -> Iterator[R]:
    import joblib

    workers = joblib.effective_n_jobs(n_jobs)
    if workers == 1:  # making a Parallel would fix multiprocessing's start method
        yield from (_quietly(task, item) for item in items)
        return
    calls = [joblib.delayed(_quietly)(task, item) for item in items]
    if joblib.parallel.get_active_backend()[0].supports_return_generator:
        yield from joblib.Parallel(n_jobs=n_jobs, return_as="generator")(calls)
        return
    with joblib.Parallel(n_jobs=n_jobs) as parallel:
        for start in range(0, len(calls), 8 * workers):
            yield from parallel(calls[start : start + 8 * workers])


def parallel_map(task: Callable[[T], R], items: Sequence[T], label: str, n_jobs: int | None, show: bool) -> list[R]:
    """Apply `task` to each item, in order, on whichever joblib backend is active."""
    return list(track(_results(task, items, n_jobs), label, total=len(items), show=show))
