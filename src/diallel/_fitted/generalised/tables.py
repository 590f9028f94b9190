"""A Laplace fit's predictions."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._errors import DiallelError
from diallel._fitted.generalised.fit import GeneralisedFit
from diallel._formula.outcomes import total_offset
from diallel._formula.specification import row_numbers
from diallel._genetics.new_rows import as_rows
from diallel._typing import Array, Data


def on_response_scale(fitted: GeneralisedFit, table: pd.DataFrame) -> pd.DataFrame:
    """A table of values of η through the inverse link, with errors by the delta method."""
    family = fitted.family
    ends = {name: family.mean(table[name].to_numpy()) for name in ("estimate", "ci_lower", "ci_upper")}
    return table.assign(**ends, std_err=table["std_err"] * family.mean_slope(table["estimate"].to_numpy()))


def offset_of(
    fitted: GeneralisedFit, exog: Data | None, fitted_with: dict[str, object], given: dict[str, object]
) -> Array | float:
    """For new rows or the fitted ones: the offset and exposure `given`, or else those the model was `fitted_with`."""
    if given["exposure"] is not None and fitted.joint.distribution.family == "binomial":
        raise DiallelError("exposure= goes with counts. For a binomial trait, multiply the probability by the trials.")
    rows = fitted.design.rows
    data = fitted.design.spec.data.iloc[rows] if exog is None else as_rows(exog)
    found: dict[str, Array | None] = {}
    for name, value in given.items():
        own = fitted_with[name]
        if value is None and isinstance(own, np.ndarray) and exog is None:
            value = own[rows]
        elif value is None and own is not None:
            if not isinstance(own, str) or own not in data:
                raise DiallelError(f"The model has an {name}, and the new rows do not. Give it as {name}=.")
            value = own
        elif isinstance(value, int | float | np.number):
            value = np.full(len(data), value)
        found[name] = None if value is None else row_numbers(data, name, value)
    return total_offset(data.index, found["offset"], found["exposure"])
