"""Libraries that evaluate a fitted model's formula afresh, without what the terms learned.

Neither offers a hook, so they are recognised on the call stack. If one changes, the term learns from the data given.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from diallel._errors import DiallelError

_SAME_DESIGN: WeakKeyDictionary[Any, bool] = WeakKeyDictionary()
"""The verdict on each load in progress, by the formula manager that statsmodels makes for it."""


def _running_call(package: str, function: str) -> tuple[Mapping[str, Any], int]:
    """The variables of the nearest running call of a package's function (empty if none), and its distance."""
    frame = sys._getframe(1)
    distance = 0
    while frame.f_back is not None:
        frame = frame.f_back
        distance = distance + 1
        if frame.f_code.co_name == function and frame.f_globals.get("__name__", "").startswith(f"{package}."):
            return frame.f_locals, distance
    return {}, 0


def spec_behind_marginaleffects() -> Any:
    """The DesignInfo or ModelSpec of the fit for which marginaleffects is coding new rows, or None."""
    adapter = _running_call("marginaleffects", "get_exog")[0].get("self")
    results = getattr(adapter, "model", None)
    data = getattr(getattr(results, "model", None), "data", None)
    return getattr(data, "model_spec", None) or getattr(data, "design_info", None)


def _agree(saved: pd.DataFrame, rebuilt: pd.DataFrame) -> bool:
    """Whether two designs agree, allowing for rows and columns that the model dropped for itself."""
    if saved.shape[1] != rebuilt.shape[1]:
        if not set(saved.columns) <= set(rebuilt.columns):
            return False
        rebuilt = rebuilt[saved.columns]
    if len(saved) != len(rebuilt):
        if not (rebuilt.index.is_unique and saved.index.isin(rebuilt.index).all()):
            return list(saved.columns) == list(rebuilt.columns)
        rebuilt = rebuilt.loc[saved.index]
    return bool(np.allclose(np.asarray(saved, dtype=float), np.asarray(rebuilt, dtype=float), equal_nan=True))


def check_reloaded_design() -> None:
    """Refuse to let statsmodels load a model with a design other than the one fitted.

    It rebuilds the design with the current engine. patsy learns a term before rows with missing values are
    dropped and formulaic after, so the two can give other columns under the same names.
    """
    call, distance = _running_call("statsmodels.base", "__setstate__")
    if not {"d", "mgr", "data", "depth"} <= call.keys() or not hasattr(call["d"].get("orig_exog"), "columns"):
        return
    state = call["d"]
    manager = call["mgr"]
    if manager not in _SAME_DESIGN:
        _SAME_DESIGN[manager] = True  # the terms come here again while the design is rebuilt
        try:
            rebuilt = manager.get_matrices(state["formula"], call["data"], eval_env=distance + call["depth"])[1]
        except Exception:
            del _SAME_DESIGN[manager]  # statsmodels will look for the formula's names elsewhere
            raise
        _SAME_DESIGN[manager] = _agree(state["orig_exog"], rebuilt)
    if not _SAME_DESIGN[manager]:
        raise DiallelError(
            f"Under {manager.engine} the formula does not give the design that was fitted. Set "
            "statsmodels.formula.options.formula_engine to the engine of the fit before loading or copying it."
        )
