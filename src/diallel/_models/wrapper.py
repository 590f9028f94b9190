"""statsmodels computes on bare arrays, and labels them through a wrapper around the results."""

from __future__ import annotations

import functools
import inspect
from typing import Any, TypeVar, cast

from statsmodels.regression.linear_model import RegressionResultsWrapper

from diallel._models.results import Results

R = TypeVar("R", bound=Results)


class DiallelOLSResultsWrapper(RegressionResultsWrapper):
    """Labels the results' arrays, while passing for the results class."""

    def __getattribute__(self, attr: str) -> Any:
        results = object.__getattribute__(self, "__dict__").get("_results")
        if results is not None and attr in ("__class__", "__reduce_ex__", "load"):
            return getattr(results, attr)
        if results is not None and attr == "params":
            results._explain_parameters()
        return super().__getattribute__(attr)

    def __copy__(self) -> Any:
        return wrapped(self._results.__copy__())

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        duplicate = self._results.__deepcopy__(memo)
        return duplicate if isinstance(duplicate, RegressionResultsWrapper) else wrapped(duplicate)

    def __repr__(self) -> str:
        return repr(self._results)


def _forward(method: Any) -> Any:
    @functools.wraps(method)
    def forwarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        return method(self._results, *args, **kwargs)

    return forwarded


@functools.cache
def _wrapper_class(results_class: type) -> type:
    """One that has our methods and documentation, since help() looks at an object's true type."""
    members = inspect.getmembers(results_class, inspect.isfunction)
    ours = {name: _forward(each) for name, each in members if name[0] != "_" and each.__module__.startswith("diallel")}
    header = {"__doc__": results_class.__doc__, "__module__": "diallel"}
    return type(results_class.__name__, (DiallelOLSResultsWrapper,), ours | header)


def wrapped(results: R) -> R:
    results_class: type = results.__class__
    return cast(R, _wrapper_class(results_class)(results))
