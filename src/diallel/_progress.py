"""Progress bars and parallel loops for long computations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

QUIET_SECONDS = 2.0


def track(items: Iterable[T], label: str, *, total: int | None = None, show: bool = True) -> Iterable[T]:
    """Iterate, with a bar on standard error once the loop has run for `QUIET_SECONDS`."""
    if not show:
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, delay=QUIET_SECONDS, leave=False)


def parallel_map(task: Callable[[T], R], items: Sequence[T], label: str, n_jobs: int | None, show: bool) -> list[R]:
    """Apply `task` to each item, in order, on whichever joblib backend is active."""
    import joblib

    ordered = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
    return list(track(ordered(joblib.delayed(task)(item) for item in items), label, total=len(items), show=show))
