"""The adapter through which the marginaleffects package reads a fit. Nothing imports it until it is asked for."""

from __future__ import annotations

import numpy as np
import pandas as pd
import polars as pl
from marginaleffects.classes import ModelAbstract, ModelVault

from diallel._formula.design import Design
from diallel._genetics.new_rows import row_functions
from diallel._terms.labels import Column
from diallel._typing import Array, Data


def _model_data(design: Design, trait: str, response: Array) -> pl.DataFrame:
    """The fitted rows of the columns that the fixed terms use, with labels as categories."""
    data = design.spec.data.iloc[design.rows]
    columns = {trait: pl.Series(response)}
    factors = {part.name for values in design.spec.values.values() for part in values if isinstance(part, Column)}
    for name in design.fixed_columns:
        if pd.api.types.is_numeric_dtype(data[name]) and str(name) not in factors:
            columns[str(name)] = pl.Series(data[name].to_numpy())
        else:
            labels = [str(label) for label in data[name]]
            columns[str(name)] = pl.Series(labels, dtype=pl.Enum(sorted(set(labels))))
    return pl.DataFrame(columns)


class Adapter(ModelAbstract):
    def __init__(self, design: Design, trait: int, params: Array, cov: Array, df: float) -> None:
        data = _model_data(design, design.spec.traits[trait], design.spec.responses[design.rows, trait])
        vault = ModelVault(
            coef=params,
            coefnames=np.array(design.fixed.names),
            vcov=cov,
            formula=f"{data.columns[0]} ~ {' + '.join(data.columns[1:]) or 1}",  # only the columns' names are read
            modeldata=data,
            variable_names=data.columns,
        )
        super().__init__(design, vault)
        self._design = design
        self._df = df

    def get_exog(self, newdata: Data) -> Array:
        functions = row_functions(self._design, newdata)[0]
        return np.where(functions.defined[:, None], functions.on_parameters(self._design)[0].toarray(), np.nan)

    def get_predict(self, params: Array, newdata: Data | Array) -> pl.DataFrame:
        exog = newdata if isinstance(newdata, np.ndarray) else self.get_exog(newdata)
        return pl.DataFrame({"rowid": np.arange(len(exog), dtype=np.int32), "estimate": exog @ params})

    def get_df(self) -> float:
        return self._df
